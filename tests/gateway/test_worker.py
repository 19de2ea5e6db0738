import threading

from gateway_support import wait_until
from wibreath.gateway.worker import OutputError, Worker
from wibreath.nights.events import Apnea


class Recorder:
    name, batch_s = "recorder", 0.0

    def __init__(self, before=lambda messages: None):
        self.before, self.written, self.closed = before, [], False

    def write(self, messages):
        self.before(messages)
        self.written += messages

    def close(self):
        self.closed = True


def test_stopping_delivers_everything_in_order():
    output = Recorder()
    worker = Worker(output, backlog=5000)
    for number in range(2000):
        worker.put(number)
    worker.close(30)
    assert output.written == list(range(2000))
    assert output.closed


def test_messages_are_batched_but_a_full_batch_does_not_wait():
    sizes = []
    output = Recorder(lambda messages: sizes.append(len(messages)))
    output.batch_s = 3600
    worker = Worker(output, backlog=5000)
    wait_until(lambda: sizes)
    for number in range(500):
        worker.put(number)
    wait_until(lambda: output.written)
    worker.close(30)
    assert [size for size in sizes if size] == [500]


def test_a_stuck_output_keeps_the_newest_and_counts_the_rest(caplog):
    entered, released = threading.Event(), threading.Event()
    output = Recorder(lambda messages: (entered.set(), released.wait()))
    worker = Worker(output, backlog=10)
    entered.wait()
    for number in range(100):
        worker.put(number)
    error = "it could not keep up, and lost 90 messages"
    assert worker.status() == {"ok": False, "error": error, "backlog": 10, "dropped": 90}
    released.set()
    worker.close(30)
    assert output.written == list(range(90, 100))
    assert "90 messages were dropped" in caplog.text


def test_a_full_backlog_drops_readings_but_no_pause():
    released = threading.Event()
    output = Recorder(lambda messages: released.wait())
    worker, start = Worker(output, backlog=3), Apnea("bedroom", "start", 0.0, 10.0)
    for message in [start, *range(1000)]:
        worker.put(message)
    released.set()
    worker.close(30)
    assert output.written[0] == start and output.written[-3:] == [997, 998, 999]


def test_a_passing_fault_is_logged_once_and_loses_nothing(caplog):
    faults = [OutputError("no room"), OutputError("no room")]

    def fail_twice(messages):
        if messages and faults:
            raise faults.pop()

    output = Recorder(fail_twice)
    worker = Worker(output, backlog=10)
    worker.put(1)
    wait_until(lambda: output.written)
    worker.close(30)
    assert output.written == [1]
    assert caplog.text.count("no room") == 1
    assert worker.status()["ok"]


def test_a_message_that_breaks_the_output_does_not_block_later_ones(caplog):
    output = Recorder(lambda messages: [1 / message for message in messages])
    worker = Worker(output, backlog=10)
    worker.put(0)
    wait_until(lambda: worker.status()["dropped"] == 1)
    worker.put(2)
    worker.close(30)
    assert output.written == [2]
    assert "ZeroDivisionError" in caplog.text


def test_nobody_waits_long_for_an_output_that_fails(monkeypatch):
    def fail(messages):
        raise OutputError("no room")

    monkeypatch.setattr("wibreath.gateway.worker._PATIENCE_S", 0.05)
    worker = Worker(Recorder(fail), backlog=10)
    for number in range(50):
        worker.wait_for_room()
        worker.put(number)
    assert worker.status()["error"] == "no room" and worker.status()["dropped"] > 0
    worker.close(30)


def test_shutdown_does_not_wait_for_a_stuck_output(caplog):
    released = threading.Event()
    worker = Worker(Recorder(lambda messages: released.wait()), backlog=10)
    worker.close(0.05)
    released.set()
    assert "did not finish in time" in caplog.text
