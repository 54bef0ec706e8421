import { connect } from 'node:net'
import kafkajs, { type Consumer, type Message, type PartitionerArgs } from 'kafkajs'
// For its repair of kafkajs's idle timer.
import '../kafka/client.ts'
import { eventually } from '../poll.ts'
import type { Cluster } from './cluster.ts'
import { BROKER_PODS } from './kafka-pods.ts'
import { portForward } from './port-forward.ts'

/** kafkajs deals messages out again when it retries, and the broker knows a repeat only in the partition that has it. */
function keepingChoices() {
  const choose = kafkajs.Partitioners.DefaultPartitioner()
  const chosen = new WeakMap<Message, number>()
  return (args: PartitionerArgs) => {
    if (!chosen.has(args.message)) chosen.set(args.message, choose(args))
    return chosen.get(args.message)!
  }
}

/** kafkajs, connected to the broker pods through `kubectl port-forward`. */
export async function connectToKafka(cluster: Cluster) {
  const forwards = await Promise.all(BROKER_PODS.map((pod) => portForward(cluster, `pod/${pod}`, 9092)))
  const portOf = (host: string) => forwards[BROKER_PODS.indexOf(host.split('.')[0]!)]!.port
  const kafka = new kafkajs.Kafka({
    brokers: [`${BROKER_PODS[0]}:9092`],
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    // The brokers' names resolve only in the cluster.
    socketFactory: ({ host, onConnect }) => connect(portOf(host), '127.0.0.1', onConnect),
  })
  const admin = kafka.admin()
  const producer = kafka.producer({ createPartitioner: keepingChoices, idempotent: true, retry: { retries: 10 } })
  const consumers: Consumer[] = []
  await admin.connect()
  await producer.connect()
  return {
    admin,
    producer,
    /** `partitions` is their number, or each one's replicas. */
    async createTopic(topic: string, partitions: number | number[][] = 4) {
      const shape = Array.isArray(partitions)
        ? { replicaAssignment: partitions.map((replicas, partition) => ({ partition, replicas })) }
        : { numPartitions: partitions }
      await admin.createTopics({ topics: [{ topic, ...shape }], waitForLeaders: false })
      await eventually(() => admin.fetchTopicOffsets(topic), { what: `the leaders of ${topic}` })
    },
    send: (topic: string, lines: string[]) => producer.send({ topic, messages: lines.map((value) => ({ value })) }),
    /** Adds the topic's values to the list that it returns, as they come. */
    async follow(topic: string) {
      const consumer = kafka.consumer({ groupId: topic })
      const values: string[] = []
      consumers.push(consumer)
      await consumer.subscribe({ topic, fromBeginning: true })
      await consumer.run({ eachMessage: async ({ message }) => void values.push(String(message.value)) })
      return values
    },
    async close() {
      await Promise.all([admin, producer, ...consumers].map((client) => client.disconnect()))
      for (const forward of forwards) forward.close()
    },
  }
}

/** A topic's committed values, by Kafka's own consumer. kafkajs would let some aborted ones through. */
export async function committedValues(cluster: Cluster, topic: string) {
  const java = [
    'java',
    '-XX:TieredStopAtLevel=1',
    '-Dorg.slf4j.simpleLogger.defaultLogLevel=off',
    '-cp',
    '/opt/kafka/*',
  ]
  const flags = `--bootstrap-server 127.0.0.1:9092 --topic ${topic} --from-beginning --isolation-level read_committed --timeout-ms 10000`
  const consumer = [...java, 'org.apache.kafka.tools.consumer.ConsoleConsumer', ...flags.split(' ')]
  return (await cluster.kubectl('exec', BROKER_PODS[0]!, '-c', 'kafka', '--', ...consumer)).split('\n').slice(0, -1)
}
