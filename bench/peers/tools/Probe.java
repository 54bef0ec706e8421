import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.*;
import java.util.concurrent.locks.LockSupport;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/** Sends 10,000 events a second, and times what is relayed. Prints a line when sending, at the first result, and at the end. */
public final class Probe {
  private static final long MICROS_APART = 100;
  private static final long MEASURED_MICROS = 8_000_000;
  private static final long START = System.nanoTime();

  public static void main(String[] args) {
    long warmUpMicros = Long.parseLong(args[3]) * 1_000_000;
    var consumer = new KafkaConsumer<>(Map.of("bootstrap.servers", args[0], "auto.offset.reset", "earliest"), new StringDeserializer(), new StringDeserializer());
    consumer.assign(consumer.partitionsFor(args[2]).stream().map(info -> new TopicPartition(info.topic(), info.partition())).toList());
    new Thread(() -> send(args[0], args[1])).start();
    List<Long> latencies = new ArrayList<>();
    for (long first = 0; first == 0 || now() < first + warmUpMicros + MEASURED_MICROS; ) {
      for (var record : consumer.poll(Duration.ofMillis(100))) {
        if (first == 0) {
          first = now();
          System.out.println("{}");
        }
        String json = record.value();
        long sent = Long.parseLong(json, json.lastIndexOf(':') + 1, json.length() - 1, 10);
        if (now() > first + warmUpMicros) latencies.add(now() - sent);
      }
    }
    Collections.sort(latencies);
    System.out.printf(Locale.ROOT, "{\"p50Ms\":%.1f,\"p99Ms\":%.1f}%n", latencies.get(latencies.size() / 2) / 1e3, latencies.get(latencies.size() * 99 / 100) / 1e3);
    Runtime.getRuntime().halt(0);
  }

  /** An event's time is when it was due, so a sender that is held up hides nothing. */
  private static void send(String brokers, String topic) {
    var producer = new KafkaProducer<>(Map.of("bootstrap.servers", brokers, "linger.ms", 0), new ByteArraySerializer(), new ByteArraySerializer());
    producer.partitionsFor(topic);
    Random random = new Random(1);
    long due = now();
    for (int index = 0; ; index++, due += MICROS_APART) {
      if (index == 10_000) System.out.println("{}");
      if (due > now()) LockSupport.parkNanos(1_000_000);
      producer.send(new ProducerRecord<>(topic, index % 4, null, Load.ad(random, index, due).getBytes(StandardCharsets.UTF_8)));
    }
  }

  private static long now() { return (System.nanoTime() - START) / 1000; }
}
