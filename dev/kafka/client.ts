import { randomUUID } from 'node:crypto'
import kafkajs, {
  type ITopicConfig,
  type Message,
  type Producer,
  type ProducerConfig,
  type ProducerRecord,
} from 'kafkajs'
import { eventually } from '../poll.ts'

export const unique = (prefix: string) => `${prefix}-${randomUUID().slice(0, 8)}`

// kafkajs computes a negative delay for an idle connection, which Node warns about, and then wakes every millisecond.
const { default: RequestQueue } = await import('kafkajs/src/network/requestQueue/index.js')
const { scheduleCheckPendingRequests } = RequestQueue.prototype
RequestQueue.prototype.scheduleCheckPendingRequests = function () {
  if (this.pending.length > 0) scheduleCheckPendingRequests.call(this)
}

interface TopicOptions extends Partial<Pick<ITopicConfig, 'topic' | 'replicationFactor' | 'replicaAssignment'>> {
  partitions?: number
  config?: Record<string, string | number | boolean>
}

interface SendOptions extends Omit<ProducerRecord, 'topic' | 'messages'> {
  partitions?: number
}

export type Client = Awaited<ReturnType<typeof connectClient>>

/** kafkajs, as the client on the other side: it shares no code with Millrace's. */
export async function connectClient(servers: string) {
  const retry = { retries: 20, initialRetryTime: 50, maxRetryTime: 1000 }
  const kafka = new kafkajs.Kafka({
    brokers: servers.split(','),
    logLevel: kafkajs.logLevel.NOTHING,
    retry,
    connectionTimeout: 10_000,
  })
  const admin = kafka.admin()
  const producers: Producer[] = []
  const newProducer = async (options: ProducerConfig = {}) => {
    const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner, ...options })
    producers.push(producer)
    await producer.connect()
    return producer
  }
  await admin.connect()
  const producer = await newProducer()
  return {
    kafka,
    admin,
    newProducer,

    async createTopic({ topic = unique('topic'), partitions = 1, config = {}, ...rest }: TopicOptions = {}) {
      const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }))
      const shape = rest.replicaAssignment ? {} : { numPartitions: partitions }
      await admin.createTopics({
        waitForLeaders: false,
        timeout: 60_000,
        topics: [{ topic, configEntries, ...shape, ...rest }],
      })
      await eventually(() => admin.fetchTopicOffsets(topic))
      return topic
    },

    /** Each item is a value or a kafkajs message. They go round the first `partitions` partitions. */
    async send(topic: string, items: readonly (string | Message)[], { partitions = 1, ...options }: SendOptions = {}) {
      const messages = items.map((item, index) => ({
        partition: index % partitions,
        ...(typeof item === 'string' ? { value: item } : item),
      }))
      await producer.send({ topic, messages, ...options })
    },

    /** By partition; -1 where the group has none. */
    async groupOffsets(groupId: string, topic: string) {
      const [offsets] = await admin.fetchOffsets({ groupId, topics: [topic] })
      return offsets!.partitions.sort((a, b) => a.partition - b.partition).map(({ offset }) => Number(offset))
    },

    close: () => Promise.all([admin, ...producers].map((client) => client.disconnect())),
  }
}
