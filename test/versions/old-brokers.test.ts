import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { issue } from '../../dev/pki.ts'
import { freePort } from '../../dev/ports.ts'
import { LocalJob, runToEnd, texts } from '../support/job.ts'
import { startVersion } from '../support/kafka/versions.ts'

function useVersion(version, prepare?) {
  const kafka = {}
  beforeAll(async () => void Object.assign(kafka, await startVersion(version, prepare)))
  afterAll(() => kafka.stop?.())
  return kafka
}

const STAMPS = `source('in').map(({ value, timestamp }) => [value, timestamp]).foreachBatch(async (batch) => emit(await batch.collect()))`

describe('Kafka 0.8', () => {
  const kafka = useVersion('0.8.2.2')

  it("is found through ZooKeeper, where the job goes on from an old consumer's offsets and leaves its own", async () => {
    const topic = await kafka.createTopic()
    await kafka.send(topic, texts(0, 10))
    const params = { 'zookeeper.connect': kafka.zooKeeper, 'group.id': 'old' }
    const job = new LocalJob({ topic, params, source: { startingOffsets: undefined, receiver: {} } })
    const settings = join(job.folder, 'consumer.properties')
    writeFileSync(settings, 'group.id=old')
    const consumer = [
      '--zookeeper',
      kafka.zooKeeper,
      '--topic',
      topic,
      '--consumer.config',
      settings,
      '--from-beginning',
    ]
    await kafka.run('kafka.tools.ConsoleConsumer', [...consumer, '--max-messages', 4])
    const left = await kafka.committed('old', topic)
    expect(left).toBeGreaterThanOrEqual(4)

    const run = await job.catchUp()
    expect([run.code, run.printed.flat()]).toEqual([0, texts(left, 10)])
    expect(await kafka.committed('old', topic)).toBe(10)
    expect((await runToEnd(['doctor', 'job.yaml'], { cwd: job.folder })).stdout).toContain(
      'It has offsets for 1 partition',
    )
  })

  it('names a wrong chroot, also where the brokers are known without it', async () => {
    const topic = await kafka.createTopic()
    for (const servers of [undefined, kafka.servers]) {
      const params = { 'zookeeper.connect': `${kafka.zooKeeper}-2` }
      const run = new LocalJob({ servers, topic, params, source: { startingOffsets: undefined } }).start()
      await run.reports({ reason: 'NoBrokersRegistered', message: expect.stringContaining('/kafka-2/brokers/ids') })
    }
  })

  it('refuses by name what it lacks', async () => {
    const topic = await kafka.createTopic()
    await kafka.send(topic, ['a'])
    const write = (record, options = '') => `source('in').toKafka('${topic}', () => (${record}), { ${options} })`
    const plain = `delivery: 'at-least-once'`
    for (const [options, feature] of [
      [{ body: write(`{ value: 'b' }`) }, /too old for transactions.*at-least-once/],
      [{ body: write(`{ value: 'b', headers: { a: 'b' } }`, plain) }, /too old for headers/],
      [{ body: write(`{ value: 'b' }`, `${plain}, compression: 'zstd'`) }, /too old for zstd/],
      [
        {
          body: `source('in').windowByEventTime({ key: () => 1, time: (record) => record.timestamp, length: '1s' }).count().print()`,
          spec: { state: { store: 'Folder' } },
        },
        /a record that has none/,
      ],
      [{ source: { startingOffsets: '2020-01-01T00:00:00Z' } }, /too old for finding offsets by time/],
      [{ spec: { checkpoint: { store: 'Kafka' } } }, /too old for transactions.*checkpoint.store/],
      [{ source: { receiver: { writeAheadLog: true } } }, /too old for deleting records.*Folder/],
    ]) {
      const job = new LocalJob({ topic, params: { 'metadata.broker.list': kafka.servers }, ...(options as object) })
      expect(await job.catchUp()).toMatchObject({ code: 1, stderr: expect.stringMatching(feature) })
    }
  })
})

describe('Kafka 0.10', () => {
  const secured = {}
  const kafka = useVersion('0.10.2.2', async (folder, port) => {
    const broker = await issue(folder, 'broker', { names: 'IP:127.0.0.1', kind: 'rsa' })
    writeFileSync(
      join(folder, 'store'),
      await broker.convert('pkcs12 -export -in cert -inkey key -passout pass:secret'),
    )
    const modules = ['plain.PlainLoginModule required user_mill="race";', 'scram.ScramLoginModule required;']
    writeFileSync(
      join(folder, 'jaas'),
      `KafkaServer { ${modules.map((text) => `org.apache.kafka.common.security.${text}`).join(' ')} };`,
    )
    Object.assign(secured, { cert: broker.cert, SSL: await freePort(), SASL_SSL: await freePort() })
    const settings = {
      listeners: `PLAINTEXT://127.0.0.1:${port},SSL://127.0.0.1:${secured.SSL},SASL_SSL://127.0.0.1:${secured.SASL_SSL}`,
      'ssl.keystore.type': 'PKCS12',
      'ssl.keystore.location': 'store',
      'ssl.keystore.password': 'secret',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
    }
    return { settings, javaOptions: ['-Djava.security.auth.login.config=jaas'] }
  })

  it('is reached by TLS and SASL, on the listeners that ZooKeeper names, and a wrong password is named', async () => {
    const topic = await kafka.createTopic()
    await kafka.send(topic, ['a'])
    const user = ['--entity-type', 'users', '--entity-name', 'mill', '--add-config', 'SCRAM-SHA-512=[password=race]']
    await kafka.run('kafka.admin.ConfigCommand', ['--zookeeper', kafka.zooKeeper, '--alter', ...user])
    const jobWith = (params) =>
      new LocalJob({
        topic,
        params: { 'zookeeper.connect': kafka.zooKeeper, 'ssl.truststore.certificates': secured.cert, ...params },
      })
    const login = (mechanism, password) => ({
      'security.protocol': 'SASL_SSL',
      'sasl.mechanism': mechanism,
      'sasl.username': 'mill',
      'sasl.password': password,
    })
    for (const params of [{ 'security.protocol': 'SSL' }, login('PLAIN', 'race'), login('SCRAM-SHA-512', 'race')]) {
      const job = jobWith(params)
      expect((await job.catchUp()).printed.flat()).toEqual(['a'])
      expect(await kafka.committed(job.groupId, topic, true)).toBe(1)
    }
    await jobWith(login('PLAIN', 'wrong')).start().reports({ reason: 'AuthenticationFailed' })
  })

  it('gives timestamps, also in compressed messages, and finds an offset by time', async () => {
    const topic = await kafka.createTopic(1, 'message.timestamp.type=LogAppendTime')
    await kafka.send(topic, ['early'], 'gzip')
    const between = new Date()
    await kafka.send(topic, ['late', 'later'], 'lz4')
    const job = new LocalJob({
      servers: kafka.servers,
      topic,
      body: STAMPS,
      source: { startingOffsets: between.toISOString() },
    })
    const since = expect.toSatisfy((time) => time >= between.getTime() && time <= Date.now())
    expect((await job.catchUp()).printed.flat()).toEqual([
      ['late', since],
      ['later', since],
    ])
  })
})

describe('Kafka 2.8', () => {
  const kafka = useVersion('2.8.2')

  it('is read across a log that has all three message formats', async () => {
    const topic = await kafka.createTopic()
    const formats = ['0.9.0', '0.10.2', '2.8', '0.10.2']
    for (const format of formats) {
      const change = ['--alter', '--topic', topic, '--add-config', `message.format.version=${format}`]
      await kafka.run('kafka.admin.ConfigCommand', ['--bootstrap-server', kafka.servers, ...change])
      await kafka.send(topic, [format, format], 'snappy')
    }
    const { printed } = await new LocalJob({ servers: kafka.servers, topic, body: STAMPS }).catchUp()
    const expected = formats.flatMap((format) => [format, format]).map((format) => [format, format !== '0.9.0'])
    expect(printed.flat().map(([value, timestamp]) => [value, timestamp > 0])).toEqual(expected)
  })
})

describe('Kafka 3.9 in the middle of an upgrade from 2.7', () => {
  const kafka = useVersion('3.9.1', async () => ({ settings: { 'inter.broker.protocol.version': '2.7' } }))

  it('is read, though its topics have no ids', async () => {
    const topic = await kafka.createTopic()
    await kafka.send(topic, ['a'])
    expect((await new LocalJob({ servers: kafka.servers, topic }).catchUp()).printed.flat()).toEqual(['a'])
  })
})
