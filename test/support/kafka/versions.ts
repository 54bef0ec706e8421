// Kafka of each version that Millrace is tested on, with that version's own tools as the other client.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../../../dev/cache.ts'
import { unique } from '../../../dev/kafka/client.ts'
import { jarsOf, kafkaJars } from '../../../dev/kafka/jars.ts'
import { runJava, startJavaKafka } from '../../../dev/kafka/java.ts'
import { freePort } from '../../../dev/ports.ts'
import { startInFolder, startServer } from '../../../dev/servers/process.ts'
import { startZooKeeper } from '../../../dev/servers/zookeeper.ts'

const LOGGER = ['org.slf4j', 'slf4j-simple', '1.7.36']
const ARTIFACTS = {
  '0.8.2.2': [['org.apache.kafka', 'kafka_2.11', '0.8.2.2']],
  '0.10.2.2': [
    ['org.apache.kafka', 'kafka_2.12', '0.10.2.2'],
    ['javax.xml.bind', 'jaxb-api', '2.3.1'],
  ],
  '2.8.2': [['org.apache.kafka', 'kafka_2.13', '2.8.2'], LOGGER],
  '3.9.1': [['org.apache.kafka', 'kafka_2.13', '3.9.1'], ['org.apache.kafka', 'kafka-tools', '3.9.1'], LOGGER],
}
export const VERSIONS = [...Object.keys(ARTIFACTS), '4.4.0']

const LOG4J = `log4j.rootLogger=INFO, out
log4j.appender.out=org.apache.log4j.ConsoleAppender
log4j.appender.out.layout=org.apache.log4j.SimpleLayout
`

/** Before Kafka 4, on a ZooKeeper of its own, under a chroot. `prepare(folder, port)` adds settings and Java options. */
export async function startVersion(version, prepare = async (_folder, _port) => ({})) {
  if (!ARTIFACTS[version]) return withTools(version, kafkaJars(), await startJavaKafka())
  const jars = await jarsOf(`Kafka ${version}`, cachePath(`kafka-${version}`), ARTIFACTS[version])
  const [zoo, port] = [await startZooKeeper(), await freePort()]
  const zooKeeper = `127.0.0.1:${zoo.port}/kafka`
  const broker = await startInFolder(async (cwd) => {
    const { settings = {}, javaOptions = [] } = await prepare(cwd, port)
    const all = {
      'broker.id': 1,
      'log.dirs': join(cwd, 'data'),
      'zookeeper.connect': zooKeeper,
      'zookeeper.session.timeout.ms': 30_000,
      ...(version === '0.8.2.2' ? { 'host.name': '127.0.0.1', port } : { listeners: `PLAINTEXT://127.0.0.1:${port}` }),
      'offsets.topic.num.partitions': 1,
      'offsets.topic.replication.factor': 1,
      'transaction.state.log.num.partitions': 1,
      'transaction.state.log.replication.factor': 1,
      'transaction.state.log.min.isr': 1,
      'group.initial.rebalance.delay.ms': 0,
      'log.cleaner.enable': false,
      ...settings,
    }
    writeFileSync(
      join(cwd, 'settings'),
      Object.entries(all)
        .map((setting) => `${setting.join('=')}\n`)
        .join(''),
    )
    writeFileSync(join(cwd, 'log4j'), LOG4J)
    const java = ['java', '-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dlog4j.configuration=file:log4j']
    const command = [...java, ...javaOptions, '-cp', `${jars}/*`, 'kafka.Kafka', 'settings']
    return () => startServer(command, /\[Kafka ?Server .*\],? started/, { cwd })
  }, 'SIGKILL')
  const stop = () => broker.stop().then(zoo.stop)
  return withTools(version, jars, { servers: `127.0.0.1:${port}`, zooKeeper, stop })
}

function withTools(version, jars, kafka) {
  const major = Number.parseInt(version, 10)
  const [direct, viaZooKeeper] = [
    ['--bootstrap-server', kafka.servers],
    ['--zookeeper', kafka.zooKeeper],
  ]
  const run = (main, args, input = '') => runJava(main, args.map(String), { input, jars })
  const moved = (since, before, after) => (major >= since ? `org.apache.kafka.tools.${after}` : `kafka.${before}`)
  const topics = (...args) =>
    run(moved(3, 'admin.TopicCommand', 'TopicCommand'), [...(major === 0 ? viaZooKeeper : direct), ...args])
  return {
    ...kafka,
    run,
    listTopics: () => topics('--list'),
    async createTopic(partitions = 1, ...configs) {
      const topic = unique('topic')
      const settings = configs.flatMap((config) => ['--config', config])
      await topics('--create', '--topic', topic, '--partitions', partitions, '--replication-factor', 1, ...settings)
      return topic
    },
    send(topic, lines, codec = 'none') {
      const address = major === 0 ? ['--broker-list', kafka.servers, '--request-required-acks', 1] : direct
      const args = [...address, '--topic', topic, ...(codec === 'none' ? [] : ['--compression-codec', codec])]
      return run(moved(4, 'tools.ConsoleProducer', 'ConsoleProducer'), args, `${lines.join('\n')}\n`)
    },
    async consume(topic, count) {
      const args = [
        ...(version === '0.8.2.2' ? viaZooKeeper : direct),
        '--topic',
        topic,
        '--from-beginning',
        '--max-messages',
        count,
      ]
      return (await run(moved(3, 'tools.ConsoleConsumer', 'consumer.ConsoleConsumer'), args))
        .split('\n')
        .slice(0, count)
    },
    /** The sum of the group's offsets. */
    async committed(group, topic, isInZooKeeper = false) {
      const table = await (version === '0.8.2.2' || isInZooKeeper
        ? run('kafka.tools.ConsumerOffsetChecker', [...viaZooKeeper, '--group', group, '--topic', topic])
        : run(moved(3, 'admin.ConsumerGroupCommand', 'consumer.group.ConsumerGroupCommand'), [
            ...direct,
            '--describe',
            '--group',
            group,
          ]))
      return [...table.matchAll(new RegExp(`${topic} +\\d+ +(\\d+)`, 'g'))].reduce(
        (sum, [, offset]) => sum + Number(offset),
        0,
      )
    },
  }
}
