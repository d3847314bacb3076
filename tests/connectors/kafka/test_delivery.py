"""Against a real broker: nothing is dropped, and trouble is named."""

import threading
import time

import pyarrow as pa
import pytest
from confluent_kafka import Producer, TopicPartition

from tests.support.commands import wait_until
from tests.support.kafka import PASSWORD, USER, changed, consume, live_flow, produce, run_to_end
from tests.support.tapes import CALL, as_lines, at, quote, spot, tape_of, trade
from undertow import UndertowError
from undertow.connectors.kafka.cluster import Cluster
from undertow.connectors.kafka.consumer import PartitionReader
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.connectors.kafka.producer import ReliableProducer
from undertow.connectors.kafka.publisher import Publisher
from undertow.schemas.settings import Settings


@pytest.fixture
def live(kafka_settings):
    """A flow running on empty topics."""
    with live_flow(kafka_settings) as results:
        yield results


def test_a_frame_closes_while_the_other_partitions_are_idle(kafka_settings, live):
    produce(kafka_settings, "in.trades", [spot(0.1, 100)])
    assert wait_until(lambda: live.underlyings)[0]["ts"] == at(0.5)


def test_the_topic_implies_the_type_and_a_bad_value_is_located(kafka_settings):
    KafkaInputs(kafka_settings)
    untyped = {key: value for key, value in quote(CALL, 0, 1, 2).items() if key != "type"}
    produce(kafka_settings, "in.quotes", [b"{", untyped, b""], partition=2)
    results = run_to_end(kafka_settings)
    assert results.contract(CALL)["ask"] == 2
    assert [row["origin"] for row in results.rejects] == [
        f"{kafka_settings.prefix}.in.quotes partition 2 offset {offset}" for offset in (0, 2)
    ]


def test_an_aborted_transaction_is_not_read_and_its_marker_stalls_nothing(kafka_settings):
    KafkaInputs(kafka_settings)
    producer = Producer({"bootstrap.servers": kafka_settings.brokers, "transactional.id": "feed"})
    producer.init_transactions(60)
    for size, finish in ((1, producer.commit_transaction), (2, producer.abort_transaction)):
        producer.begin_transaction()
        (value,) = as_lines([trade(CALL, size, 1, size)])
        producer.produce(f"{kafka_settings.prefix}.in.trades", value, partition=0)
        producer.flush()
        finish(60)
    assert [row["size"] for row in run_to_end(kafka_settings).trades] == [1]


def test_a_full_queue_and_a_stopped_broker_drop_nothing(broker, kafka_settings, live):
    tiny_queue = changed(kafka_settings, kafka={"queue.buffering.max.messages": 10})
    producer, topic = ReliableProducer(tiny_queue), f"{kafka_settings.prefix}.in.trades"
    values = as_lines([trade(CALL, 1 + n / 100, 1, 1, id=n) for n in range(300)])

    def send(part):
        producer.send(topic, ["XYZ"] * len(part), part)
        producer.flush()

    send(values[:100])
    wait_until(lambda: len(live.trades) == 100)
    broker.stop()
    sender = threading.Thread(target=send, args=(values[100:],))
    try:
        sender.start()
        time.sleep(3)
        assert sender.is_alive()
    finally:
        broker.start()
    sender.join()
    wait_until(lambda: len(live.trades) == 300)
    assert [message.value() for message in consume(kafka_settings, "in.trades")] == values
    assert live.rejects == []


def test_a_record_that_the_broker_refuses_is_an_error(kafka_settings):
    settings = changed(
        kafka_settings, kafka={"message.max.bytes": 9_000_000, "compression.type": "none"}
    )
    Cluster(settings).ensure_topics([settings.prefix])
    producer = ReliableProducer(settings)
    producer.send(settings.prefix, [None], [bytes(3_000_000)])
    with pytest.raises(UndertowError, match="too large"):
        producer.flush()


def test_a_saved_offset_below_the_earliest_stops_or_is_skipped_on_request(kafka_settings):
    cluster, topic = Cluster(kafka_settings), f"{kafka_settings.prefix}.lost"
    cluster.ensure_topics([topic])
    produce(kafka_settings, "lost", [b"a", b"b", b"c", b"d"])
    for deletion in cluster.admin.delete_records([TopicPartition(topic, 0, 3)]).values():
        deletion.result()

    with pytest.raises(UndertowError, match=r"offsets 1 to 2 of .* on_lost_offset = 'skip'"):
        wait_until(PartitionReader(kafka_settings, topic, 0, 1, "group").read)
    skipping = PartitionReader(changed(kafka_settings, on_lost_offset="skip"), topic, 0, 1, "group")
    assert wait_until(skipping.read)[0] == [b"d"]
    afresh = PartitionReader(kafka_settings, topic, 0, None, "group")  # has lost nothing
    assert wait_until(afresh.read)[0] == [b"d"]


def test_tls_and_sasl_settings_reach_every_client(broker, certificate, kafka_settings):
    def secured(password):
        properties = {
            "security": {"protocol": "SASL_SSL"},
            "ssl.ca.location": str(certificate),
            "sasl_mechanism": "PLAIN",
            "sasl.username": USER,
            "sasl.password": password,
        }
        address = f"127.0.0.1:{broker.secure_port}"
        return Settings(
            brokers=address, prefix=kafka_settings.prefix, kafka=properties, connect_timeout=5
        )

    settings = secured(PASSWORD)
    KafkaInputs(settings)
    producer = ReliableProducer(settings)
    producer.send(f"{settings.prefix}.in.trades", ["XYZ"], as_lines([spot(0, 100)]))
    producer.flush()
    assert run_to_end(settings).last["spot"] == 100
    assert PASSWORD not in repr(settings)
    with pytest.raises(UndertowError, match="Invalid username or password"):
        KafkaInputs(secured("wrong"))


def test_arrow_and_json_put_an_underlying_on_the_same_partition(kafka_settings):
    names = ["SPX", "SPY", "QQQ", "IWM", "AAPL", "AMD", "GOOG", "TSLA", "NVDA", "META", "VIX"]
    (decoded, _), homes = next(tape_of([[spot(0, 100, name) for name in names]]).chunks), {}
    for wire_format in ("json", "arrow"):
        Publisher(kafka_settings, wire_format).publish(decoded)
    messages = consume(kafka_settings, "in.trades")
    for message in messages:
        if message.value().startswith(b"{"):
            homes[message.key().decode()] = message.partition()
    packed = {
        name: message.partition()
        for message in messages
        if not message.value().startswith(b"{")
        for name in pa.ipc.open_stream(message.value()).read_all()["symbol"].to_pylist()
    }
    assert packed == homes
    assert len(messages) == len(names) + len(set(homes.values())) == len(names) + 3
