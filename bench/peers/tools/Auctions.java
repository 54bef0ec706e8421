import java.nio.charset.StandardCharsets;
import java.util.Map;
import java.util.Random;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * Usage: Auctions SERVERS PREFIX EVENTS. Writes an auction site's events to three topics of four partitions, after Nexmark:
 * of every 50, one is a person, three are auctions and the rest are bids. There are 10,000 for each second of event time.
 */
public final class Auctions {
  /** Times move in steps of 3 ms from here, so none falls on the edge of a window or exactly one session gap after another. */
  private static final long FIRST_TIME = 1_700_000_000_001L;
  private static final int STEP_MS = 3, EVENTS_PER_STEP = 30, MAX_STEPS_LATE = 666;
  /** Only this many of the newest people and auctions take part. */
  private static final int ACTIVE = 20_000;

  private final Random random = new Random(1);
  private final KafkaProducer<byte[], byte[]> producer;
  private final String prefix;
  private int people, auctions, bids;

  private Auctions(KafkaProducer<byte[], byte[]> producer, String prefix) {
    this.producer = producer;
    this.prefix = prefix;
  }

  public static void main(String[] args) {
    Map<String, Object> settings = Map.of("bootstrap.servers", args[0], "linger.ms", 50, "batch.size", 256 * 1024);
    try (var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer())) {
      Auctions site = new Auctions(producer, args[1]);
      for (int event = 0, all = Integer.parseInt(args[2]); event < all; event++) site.write(event);
    }
    System.out.println("{}");
  }

  private void write(int event) {
    long now = FIRST_TIME + (long) STEP_MS * (event / EVENTS_PER_STEP);
    switch (event % 50) {
      case 0 -> send("people", people, now, 120, "id", people++, "name", letters(12), "region", random.nextInt(50));
      case 1, 2, 3 -> send(
          "auctions", auctions, now, 300, "id", auctions++, "item", letters(20), "seller", somebody(), "category", random.nextInt(20));
      default -> {
        // An auction's age is spread evenly on a logarithmic scale, so the newest get most of the bids.
        int age = (int) Math.exp(random.nextDouble() * Math.log(Math.min(auctions, ACTIVE)));
        long time = now - (long) STEP_MS * random.nextInt(MAX_STEPS_LATE + 1);
        send("bids", bids++, time, 60, "auction", auctions - age, "bidder", somebody(), "price", 100 + random.nextInt(1_000_000),
            "channel", "channel-" + random.nextInt(100));
      }
    }
  }

  private int somebody() {
    return people - 1 - random.nextInt(Math.min(people, ACTIVE));
  }

  /** The fields are names and values in turn. */
  private void send(String topic, int number, long time, int padding, Object... fields) {
    StringBuilder json = new StringBuilder("{");
    for (int at = 0; at < fields.length; at += 2) {
      String quote = fields[at + 1] instanceof String ? "\"" : "";
      json.append('"').append(fields[at]).append("\":").append(quote).append(fields[at + 1]).append(quote).append(',');
    }
    json.append("\"time\":").append(time).append(",\"extra\":\"").append(letters(padding)).append("\"}");
    producer.send(new ProducerRecord<>(prefix + "-" + topic, number % 4, null, json.toString().getBytes(StandardCharsets.UTF_8)));
  }

  private String letters(int count) {
    StringBuilder text = new StringBuilder(count);
    while (text.length() < count) text.append((char) random.nextInt('a', 'z' + 1));
    return text.toString();
  }
}
