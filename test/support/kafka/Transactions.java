import java.io.*;
import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.serialization.*;

/**
 * Arguments: servers, topic. Plays the steps on standard input with Kafka's own producer, leaves unfinished transactions
 * open, and prints what Kafka's own consumer then reads at each isolation level. Bytes are hex, and "-" is null.
 * Producers 0 to 4 are plain and 5 to 9 transactional, each five with every codec.
 */
public class Transactions {
  static final String[] CODECS = {"none", "gzip", "snappy", "lz4", "zstd"};
  static final HexFormat HEX = HexFormat.of();

  public static void main(String[] args) throws Exception {
    String servers = args[0], topic = args[1];
    List<Producer<byte[], byte[]>> producers = new ArrayList<>();
    for (int id = 0; id < 10; id++) producers.add(producer(servers, id < 5 ? null : topic + id, CODECS[id % 5]));
    Set<Integer> open = new HashSet<>();
    for (String line : new BufferedReader(new InputStreamReader(System.in)).lines().toList()) {
      String[] step = line.split(" ", -1);
      int id = Integer.parseInt(step[1]);
      var producer = producers.get(id);
      if (step[0].equals("send")) {
        if (id >= 5 && open.add(id)) producer.beginTransaction();
        var record = new ProducerRecord<>(topic, Integer.valueOf(step[2]), bytes(step[3]), bytes(step[4]));
        for (int i = 5; i < step.length; i++) record.headers().add("h", bytes(step[i]));
        producer.send(record);
        continue;
      }
      producer.flush();
      if (step[0].equals("commit") && open.remove(id)) producer.commitTransaction();
      if (step[0].equals("abort") && open.remove(id)) producer.abortTransaction();
    }
    for (String level : List.of("read_committed", "read_uncommitted")) print(servers, topic, level);
    Runtime.getRuntime().halt(0);
  }

  static Producer<byte[], byte[]> producer(String servers, String transactionalId, String codec) {
    var config = new HashMap<String, Object>(Map.of("bootstrap.servers", servers, "compression.type", codec, "linger.ms", 10_000,
        "batch.size", 1 << 19, "retry.backoff.ms", 5, "transaction.timeout.ms", 900_000));
    if (transactionalId != null) config.put("transactional.id", transactionalId);
    var producer = new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer());
    if (transactionalId != null) producer.initTransactions();
    return producer;
  }

  static void print(String servers, String topic, String level) {
    Map<String, Object> config = Map.of("bootstrap.servers", servers, "isolation.level", level, "fetch.max.wait.ms", 10);
    var out = new StringBuilder();
    try (var consumer = new KafkaConsumer<>(config, new ByteArrayDeserializer(), new ByteArrayDeserializer())) {
      var partitions = consumer.partitionsFor(topic).stream().map(info -> new TopicPartition(topic, info.partition())).toList();
      var ends = consumer.endOffsets(partitions);
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      ends.forEach((partition, end) -> out.append(level + " end " + partition.partition() + " " + end + "\n"));
      while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
        for (var record : consumer.poll(Duration.ofMillis(50))) {
          out.append(level + " record " + record.partition() + " " + record.offset() + " " + record.timestamp() + " " + text(record.key()) + " " + text(record.value()));
          for (Header header : record.headers()) out.append(" " + text(header.value()));
          out.append("\n");
        }
      }
    }
    System.out.print(out);
    System.out.flush();
  }

  static byte[] bytes(String text) { return text.equals("-") ? null : HEX.parseHex(text); }

  static String text(byte[] bytes) { return bytes == null ? "-" : HEX.formatHex(bytes); }
}
