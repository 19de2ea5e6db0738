// Polls the API and draws a card for each sensor. Names reach the page only as textContent.

const POLL_MS = 500;
const TIMEOUT_MS = 5000;
const WAVEFORM_S = 60;
const TREND_SPANS_MIN = [5, 10, 20, 30];
const WIDTH = 600;
const HEIGHT = 100;
const UNKNOWN = "–";

const STATES = {
  breathing: ["Breathing", (sensor) => `Confidence ${percent(sensor.confidence)}${blind(sensor)}`],
  apnea: ["Pause", (sensor) => `No breath for ${seconds(sensor.details.apnea_duration_s)}`],
  motion: ["Motion", () => "Movement hides the breathing"],
  absent: ["Absent", () => "No breathing detected"],
  warming_up: ["Warming up", () => "Collecting the first breaths"],
  no_data: ["No data", () => "The link is silent or faulty"],
};

const cards = new Map();
const calm = matchMedia("(prefers-reduced-motion: reduce)");

const quantity = (value, digits, unit) => (value == null ? UNKNOWN : value.toFixed(digits) + unit);
const percent = (share, digits = 0) => quantity(share == null ? null : 100 * share, digits, "%");
const seconds = (value) => quantity(value, 0, " s");
const blind = ({ details }) => (details.pauses_visible ? "" : ". A pause might not show");
const whose = ({ person }) => (person > 1 ? `, sleeper ${person}` : "");

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function setText(parent, selector, text) {
  const target = parent.querySelector(selector);
  if (target.textContent !== text) target.textContent = text;
}

/** Leaving unchanged nodes alone keeps a tap or a selection on them alive. */
function replaceIfChanged(parent, children) {
  const html = children.map((child) => child.outerHTML).join("");
  if (parent.innerHTML !== html) parent.replaceChildren(...children);
}

/** Split [t, value] samples into runs, so that no line is drawn across a gap. */
function runs(samples, maxStepS) {
  const found = [];
  let previousT = -Infinity;
  for (const [t, value] of samples) {
    if (value == null) continue;
    if (t - previousT > maxStepS) found.push([]);
    found.at(-1).push([t, value]);
    previousT = t;
  }
  return found;
}

function line(run, x, y) {
  return `M${run.map(([t, value]) => `${x(t).toFixed(1)} ${y(value).toFixed(1)}`).join("L")}h0`;
}

function drawWaveform(card, { t: now, waveform }) {
  const reach = Math.max(1e-9, ...waveform.map(([, value]) => Math.abs(value)));
  const x = (t) => WIDTH * (1 + (t - now) / WAVEFORM_S);
  const y = (value) => HEIGHT * (0.5 - (0.46 * value) / reach);
  const trace = card.querySelector(".waveform .trace");
  trace.setAttribute("d", runs(waveform, 0.5).map((run) => line(run, x, y)).join(""));

  // Slide the new samples in, so that the trace flows instead of jumping at each reading.
  const elapsedS = now - Number(card.dataset.t);
  if (elapsedS > 0 && elapsedS <= 2 && !calm.matches) {
    const from = `translateX(${(WIDTH * elapsedS) / WAVEFORM_S}px)`;
    trace.animate({ transform: [from, "none"] }, 1000 * elapsedS);
  }
}

function drawTrend(card, { t: now, trend }) {
  const knownMin = (now - (trend[0]?.[0] ?? now)) / 60;
  const spanMin = TREND_SPANS_MIN.find((span) => span >= knownMin) ?? TREND_SPANS_MIN.at(-1);
  const rates = trend.map(([, rate]) => rate).filter((rate) => rate != null);
  const low = rates.length ? 2 * Math.floor(Math.min(...rates) / 2 - 0.5) : 10;
  const high = rates.length ? 2 * Math.ceil(Math.max(...rates) / 2 + 0.5) : 20;
  const x = (t) => WIDTH * (1 + (t - now) / (60 * spanMin));
  const y = (rate) => (HEIGHT * (high - rate)) / (high - low);

  const stepS = trend.length > 1 ? trend[1][0] - trend[0][0] : 0;
  const pieces = runs(trend, 1.5 * stepS);
  const area = (run) => `${line(run, x, y)}V${HEIGHT}H${x(run[0][0])}Z`;
  card.querySelector(".trend .trace").setAttribute("d", pieces.map((run) => line(run, x, y)).join(""));
  card.querySelector(".trend .area").setAttribute("d", pieces.map(area).join(""));
  setText(card, ".trend-span", `last ${spanMin} minutes`);
  card.querySelectorAll(".scale span").forEach((label, index) => {
    label.textContent = high - (index * (high - low)) / 2;
  });
  drawStates(card.querySelector(".states"), trend, x);
}

function drawStates(strip, trend, x) {
  const changes = trend.filter(([, , state], index) => state !== trend[index - 1]?.[2]);
  // Each bar runs to the right edge, and the next one covers its tail.
  const bars = changes.map(([t, , state]) => {
    const bar = document.createElementNS(strip.namespaceURI, "rect");
    for (const [name, value] of Object.entries({ x: x(t), width: WIDTH, height: 1 })) {
      bar.setAttribute(name, value);
    }
    bar.dataset.state = state;
    return bar;
  });
  strip.replaceChildren(...bars);
}

function drawEvents(card, events) {
  const rows = events.map((event) => {
    const start = new Date(1000 * event.start_unix_s);
    const clock = start.toLocaleTimeString();
    const today = start.toDateString() === new Date().toDateString();
    const row = document.createElement("li");
    row.append(
      element("span", `${seconds(event.duration_s)}${event.ended_by ? "" : " so far"}${whose(event)}`),
      element("time", today ? clock : `${start.toLocaleDateString()} ${clock}`),
    );
    return row;
  });
  card.querySelector(".events").replaceChildren(...rows);
}

function part(name, state, value) {
  const row = document.createElement("li");
  row.dataset.state = state;
  row.append(element("span", name), element("span", value), element("b", STATES[state][0]));
  return row;
}

/** The second sleeper, and a room's links. */
function drawParts(card, { people, links, second_person: company }) {
  const sleepers = (people ?? []).filter((entry) => entry.state).map((entry, index) => {
    const paused = entry.state === "apnea";
    const value = paused ? seconds(entry.apnea_duration_s) : quantity(entry.rate_bpm, 1, "/min");
    return part(`Sleeper ${index + 1}`, entry.state, value);
  });
  const rows = [
    ...(sleepers.length > 1 ? sleepers : []),
    ...(company ? [element("li", "A second sleeper seems to be there")] : []),
    ...(links ?? []).map((link) => part(link.source, link.state, `weight ${quantity(link.weight, 2, "")}`)),
  ];
  replaceIfChanged(card.querySelector(".parts"), rows);
}

function drawLastNight(card, { source, last_night: nights }) {
  const links = nights.map((night) => {
    const link = document.createElement("a");
    const query = new URLSearchParams({ sensor: source, date: night.night });
    link.href = night.night ? `night?${query}` : "nights";
    link.className = night.warning ? "warning" : "";
    link.append(element("b", `Last night${whose(night)}`), night.summary);
    return link;
  });
  replaceIfChanged(card.querySelector(".last-night"), links);
}

function drawLink(card, link) {
  setText(card, ".quality", percent(link.quality));
  setText(card, ".packets", quantity(link.packet_rate_hz, 0, "/s"));
  setText(card, ".loss", percent(link.loss, 1));
  setText(card, ".rssi", quantity(link.rssi_dbm, 0, " dBm"));
  const damage = `Since the start: ${link.rejected} packets damaged, ${link.dropped} dropped`;
  setText(card, ".damage", link.rejected || link.dropped ? damage : "");
}

function drawState(card, state, label, rateBpm, note) {
  card.dataset.state = state;
  setText(card, ".state", label);
  setText(card, ".rate", quantity(rateBpm, 1, ""));
  setText(card, ".note", note);
}

function drawSensor(sensor) {
  if (!cards.has(sensor.source)) {
    const template = document.querySelector("#sensor").content.firstElementChild;
    cards.set(sensor.source, document.importNode(template, true));
  }
  const card = cards.get(sensor.source);
  const [label, note] = STATES[sensor.state];
  setText(card, ".name", sensor.source || "Sensor");
  drawState(card, sensor.state, label, sensor.rate_bpm, note(sensor));
  drawLink(card, sensor.link);
  drawEvents(card, sensor.events);
  drawParts(card, sensor.details);
  drawLastNight(card, sensor);
  if (card.dataset.t !== String(sensor.t)) {
    drawWaveform(card, sensor);
    drawTrend(card, sensor);
    card.dataset.t = sensor.t;
  }
  return card;
}

function drawConnection(state, text, faults) {
  document.querySelector("#connection").dataset.state = state;
  setText(document, "#connection", text);
  replaceIfChanged(document.querySelector("#faults"), faults.map((fault) => element("li", fault)));
}

function draw({ sensors, outputs }) {
  const main = document.querySelector("#sensors");
  const shown = sensors.map(drawSensor);
  if (shown.length !== main.children.length || shown.some((card, i) => card !== main.children[i])) {
    main.replaceChildren(...shown);
  }
  for (const [name, card] of cards) if (!card.isConnected) cards.delete(name);
  document.querySelector("#empty").hidden = sensors.length > 0;
  const faults = Object.entries(outputs).flatMap(([name, { error, notice }]) =>
    [error, notice].filter(Boolean).map((text) => `${name}: ${text}`),
  );
  drawConnection("breathing", "Live", faults);
}

/** An old rate must never pass for a present one. */
function drawOffline() {
  for (const card of cards.values()) {
    drawState(card, "no_data", "Unknown", null, "The gateway does not answer");
    drawLink(card, {});
    drawParts(card, {});
  }
  drawConnection("apnea", "Offline, retrying", []);
}

async function poll() {
  try {
    const response = await fetch("api/sensors", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) location.reload();
    draw(await response.json());
  } catch (error) {
    console.warn(error);
    drawOffline();
  }
}

for (const [state, [label]] of Object.entries(STATES)) {
  document.querySelector("#legend").appendChild(element("li", label)).dataset.state = state;
}

for (;;) {
  // A hidden tab asks for nothing, and shows no rate until it has asked again.
  if (document.hidden) drawOffline();
  else await poll();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
