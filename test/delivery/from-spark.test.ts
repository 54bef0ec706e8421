import { expect, it } from 'vitest'
import { parse } from 'yaml'
import { unique } from '../../dev/kafka/client.ts'
import { openEnsemble } from '../../src/runtime/connections/kafka-zookeeper.ts'
import { snippetsIn } from '../support/docs.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'
import { connectedJob, createTable, ports, sql } from '../support/servers/shared.ts'

// The shared broker does not use ZooKeeper, so the folder that an older one makes is made here.
const zooKeeper = openEnsemble({ addresses: [`127.0.0.1:${ports.zooKeeper}`], chroot: '/kafka' })
await zooKeeper.createWithParents('/brokers', Buffer.alloc(0)).finally(() => zooKeeper.close())

const VALUES = ['first-line', 'second-line']
const sourcesOn = (topic) => [{ name: 'lines', subscribe: [topic], startingOffsets: 'earliest' }]
// The one with TLS runs among the security tests.
const manifests = ['from-spark', 'receivers', 'brokers']
  .flatMap((page) => snippetsIn(page, 'yaml'))
  .filter((text) => !text.includes('tls:'))

it.each(manifests)('a job runs with %s', async (text) => {
  const { job, topic } = await jobOnNewTopic({ values: VALUES })
  const spec = parse(
    text
      .replace(/(?<=\[|topic: )lines/g, topic)
      .replace('kafka:9092', servers)
      .replace('zookeeper:2181', `127.0.0.1:${ports.zooKeeper}`)
      .replace('my-group', unique('group')),
  )
  const kafka = { params: { 'bootstrap.servers': servers, ...spec.kafka?.params } }
  job.change({
    spec: {
      backpressure: {},
      sources: sourcesOn(topic),
      ...spec,
      kafka,
      code: { inline: snippetsIn('from-spark', 'ts')[0] },
    },
  })
  const run = await job.catchUp()
  expect([run.code, run.stdout.match(/\w+-line/g), run.stderr.includes('no effect')]).toEqual([0, VALUES, false])
})

it.each(snippetsIn('from-spark', 'ts'))('a job runs with %s', async (text) => {
  const table = await createTable('line text')
  const { job, topic, respec } = await connectedJob({ values: VALUES })
  const checkpoint = { groupCommit: text.includes('commitAsync') ? 'Manual' : 'Automatic' }
  respec({ sources: sourcesOn(topic), checkpoint, code: { inline: text.replace('into lines', `into ${table}`) } })
  const { code, stdout } = await job.catchUp()
  expect([code, [...(stdout.match(/\w+-line/g) ?? []), ...(await sql(`select * from ${table}`))]]).toEqual([0, VALUES])
  expect(await client.groupOffsets(job.groupId, topic)).toEqual([2])
})
