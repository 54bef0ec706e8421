import { spawn } from 'node:child_process'
import { connect } from 'node:net'
import kafkajs from 'kafkajs'
// For its repair of kafkajs's idle timer.
import '../kafka/client.ts'
import { eventually } from '../poll.ts'

/** kafkajs, connected to the broker pod through `kubectl port-forward`. */
export async function connectToKafka(cluster) {
  const args = ['port-forward', 'pod/kafka', ':9092', '--address=127.0.0.1']
  const forward = spawn('kubectl', args, {
    env: { ...process.env, ...cluster.env },
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  let printed = ''
  forward.stdout.on('data', (text) => (printed = (printed + text).slice(0, 200)))
  const port = Number(await eventually(() => /127\.0\.0\.1:(\d+) /.exec(printed)?.[1], { what: 'the port-forward' }))
  const kafka = new kafkajs.Kafka({
    brokers: [`127.0.0.1:${port}`],
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    // The broker advertises its Service's name, which resolves only in the cluster.
    socketFactory: ({ onConnect }) => connect(port, '127.0.0.1', onConnect),
  })
  const admin = kafka.admin()
  const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner })
  const consumers = []
  await admin.connect()
  await producer.connect()
  return {
    async createTopic(topic, numPartitions = 4) {
      await admin.createTopics({ topics: [{ topic, numPartitions }], waitForLeaders: false })
      await eventually(() => admin.fetchTopicOffsets(topic), { what: `the leaders of ${topic}` })
    },
    send: (topic, lines) => producer.send({ topic, messages: lines.map((value) => ({ value })) }),
    /** Adds the topic's values to the list that it returns, as they come. */
    async follow(topic) {
      const consumer = kafka.consumer({ groupId: topic })
      const values = []
      consumers.push(consumer)
      await consumer.subscribe({ topic, fromBeginning: true })
      await consumer.run({ eachMessage: async ({ message }) => void values.push(String(message.value)) })
      return values
    },
    async close() {
      await Promise.all([admin, producer, ...consumers].map((client) => client.disconnect()))
      forward.kill()
    },
  }
}
