// Zooms and pans a night's chart. The gateway draws each view; until that arrives, the old one is
// stretched, so that the chart follows the fingers at once. Times are Unix seconds.

const WIDTH = 1000; // Of each drawing's viewBox.
const SHORTEST_S = 15;
const EVENT_MARGIN_S = 30;
const STEP = 3;
const TAP_PX = 8;
const REACH_PX = 20;
const DOUBLE_TAP_MS = 350;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const middle = ([start, end]) => (start + end) / 2;
const length = ([start, end]) => end - start;

class Chart {
  constructor(root) {
    this.root = root;
    this.frame = root.querySelector(".frame");
    this.whole = JSON.parse(root.dataset.whole);
    this.limits = JSON.parse(root.dataset.limits);
    this.events = JSON.parse(root.dataset.events);
    this.view = this.drawn;
    this.fingers = new Map();
    this.listen();
    this.stretch();
  }

  get drawn() {
    return JSON.parse(this.frame.querySelector(".chart").dataset.span);
  }

  get box() {
    return this.frame.querySelector(".axis").getBoundingClientRect();
  }

  timeAt(x) {
    return this.view[0] + ((x - this.box.left) / this.box.width) * length(this.view);
  }

  show([start, end]) {
    const lengthS = clamp(end - start, Math.min(SHORTEST_S, length(this.limits)), length(this.limits));
    const first = clamp(middle([start, end]) - lengthS / 2, this.limits[0], this.limits[1] - lengthS);
    this.view = [first, first + lengthS];
    this.stretch();
    this.load();
  }

  zoom(factor, aboutS = middle(this.view)) {
    const lengthS = length(this.view);
    const scale = clamp(lengthS / factor, SHORTEST_S, length(this.limits)) / lengthS;
    this.show(this.view.map((time) => aboutS + (time - aboutS) * scale));
  }

  pan(share) {
    this.show(this.view.map((time) => time + share * length(this.view)));
  }

  showEvent(event) {
    if (event) this.show([event[0] - EVENT_MARGIN_S, event[1] + EVENT_MARGIN_S]);
  }

  // From a wide view, the steps begin at its edges, so that none is skipped.
  neighbour(direction) {
    const isWide = length(this.view) > Math.max(length(this.whole) / 2, 10 * EVENT_MARGIN_S);
    const from = isWide ? this.view[direction > 0 ? 0 : 1] : middle(this.view) + direction;
    const beyond = this.events.filter((event) => direction * (middle(event) - from) > 0);
    return beyond.at(direction > 0 ? 0 : -1);
  }

  stretch() {
    const [left, right] = this.view.map((time) => (WIDTH * (time - this.drawn[0])) / length(this.drawn));
    for (const drawing of this.frame.querySelectorAll("svg[viewBox]")) {
      Object.assign(drawing.viewBox.baseVal, { x: left, width: right - left });
    }
    this.frame.ariaBusy = String(Math.abs(left) + Math.abs(right - WIDTH) > 1);
    for (const [name, direction] of [["previous", -1], ["next", 1]]) {
      this.root.querySelector(`[name=${name}]`).disabled = !this.neighbour(direction);
    }
  }

  // One request at a time, so that a small board is never asked for views that are already gone.
  async load() {
    if (this.isLoading) return;
    this.isLoading = true;
    const fault = this.root.querySelector("[role=alert]");
    try {
      for (let asked; asked !== this.view; ) {
        asked = this.view;
        const response = await fetch(`${this.root.dataset.address}&since=${asked[0]}&until=${asked[1]}`);
        if (!response.ok) throw new Error(response.statusText);
        this.frame.querySelector(".drawing").innerHTML = await response.text();
        this.stretch();
      }
      fault.textContent = "";
    } catch {
      fault.textContent = "The gateway did not draw this view. Try again, or reload the page.";
    }
    this.isLoading = false;
  }

  listen() {
    const actions = {
      in: () => this.zoom(STEP),
      out: () => this.zoom(1 / STEP),
      whole: () => this.show(this.whole),
      previous: () => this.showEvent(this.neighbour(-1)),
      next: () => this.showEvent(this.neighbour(1)),
    };
    for (const button of this.root.querySelectorAll("button")) button.onclick = actions[button.name];

    const keys = {
      "+": actions.in,
      "-": actions.out,
      ArrowUp: actions.in,
      ArrowDown: actions.out,
      ArrowLeft: () => this.pan(-0.25),
      ArrowRight: () => this.pan(0.25),
      Home: actions.whole,
    };
    this.frame.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
    this.frame.addEventListener("wheel", (event) => this.turnWheel(event), { passive: false });
    this.frame.onpointerdown = (event) => this.press(event);
    this.frame.onpointermove = (event) => this.drag(event);
    this.frame.onpointerup = (event) => this.lift(event);
    this.frame.onpointercancel = (event) => this.fingers.delete(event.pointerId);

    for (const link of this.root.closest(".card").querySelectorAll("a[data-event]")) {
      link.onclick = (event) => {
        event.preventDefault();
        this.showEvent(this.events[link.dataset.event]);
        this.root.scrollIntoView({ block: "center" });
      };
    }
  }

  turnWheel(event) {
    const unitPx = event.deltaMode ? 30 : 1;
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      this.pan((unitPx * event.deltaX) / this.box.width);
    } else if (event.deltaY > 0 && length(this.view) >= length(this.whole) && !event.ctrlKey) {
      return; // With the whole night in view, the page scrolls on.
    } else {
      // A pinch on a touchpad comes as small steps with the control key.
      const perPx = event.ctrlKey ? 0.01 : 0.004;
      this.zoom(Math.exp(-perPx * unitPx * event.deltaY), this.timeAt(event.clientX));
    }
    event.preventDefault();
  }

  press(event) {
    if (event.button) return;
    this.frame.setPointerCapture(event.pointerId);
    this.fingers.set(event.pointerId, event.clientX);
    this.travelPx = this.fingers.size > 1 ? Infinity : 0;
  }

  // The times under the fingers stay under them.
  drag(event) {
    if (!this.fingers.has(event.pointerId)) return;
    const before = [...this.fingers.values()];
    this.travelPx += Math.abs(event.clientX - this.fingers.get(event.pointerId));
    this.fingers.set(event.pointerId, event.clientX);
    const after = [...this.fingers.values()];
    const centre = (xs) => middle([Math.min(...xs), Math.max(...xs)]);
    const spread = (xs) => Math.max(Math.max(...xs) - Math.min(...xs), REACH_PX);
    this.zoom(spread(after) / spread(before), this.timeAt(centre(before)));
    this.pan((centre(before) - centre(after)) / this.box.width);
  }

  // A tap opens the nearest event, and a double tap elsewhere zooms in.
  lift(event) {
    if (!this.fingers.delete(event.pointerId) || this.travelPx > TAP_PX) return;
    const time = this.timeAt(event.clientX);
    const awayS = ([start, end]) => Math.max(start - time, time - end, 0);
    const [nearest] = [...this.events].sort((a, b) => awayS(a) - awayS(b));
    if (event.timeStamp - this.tappedMs < DOUBLE_TAP_MS) {
      this.zoom(STEP, time);
    } else if (nearest && awayS(nearest) < (REACH_PX * length(this.view)) / this.box.width) {
      return this.showEvent(nearest);
    }
    this.tappedMs = event.timeStamp;
  }
}

for (const root of document.querySelectorAll(".zoom")) new Chart(root);
