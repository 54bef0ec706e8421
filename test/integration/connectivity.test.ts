import { describe, expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'
import { freePort } from '../../dev/ports.ts'
import { LocalJob, texts } from '../support/job.ts'
import { API, KafkaProxy } from '../support/kafka/proxy.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'

async function behindProxy(options) {
  const proxy = await KafkaProxy.to(servers)
  const body = `source('in').map((record) => record.value).foreachPartition(emit)`
  return { proxy, ...(await jobOnNewTopic({ servers: proxy.servers, values: ['0'], body, ...options })) }
}

/** The same words must be in the status and in the log. */
async function expectBlocked(run, reason, pattern) {
  await run.reports({ state: 'Blocked', reason, message: expect.stringMatching(pattern) })
  await run.logged(new RegExp(`WARN.*${pattern.source}`))
}

async function expectRecovered(run, values) {
  expect(await run.items(values.length)).toEqual(values)
  await eventually(() => run.status().then(({ state, reason }) => state === 'Running' && reason === undefined))
}

describe('a job names what keeps it from reading, and goes on by itself when that is mended', () => {
  it('with no broker', async () => {
    const { job, proxy } = await behindProxy()
    proxy.close()
    const run = job.start()
    await expectBlocked(
      run,
      'BrokerUnreachable',
      /Cannot reach Kafka at 127.0.0.1:\d+: connect ECONNREFUSED.*Check bootstrap.servers/,
    )
    await proxy.listen()
    await expectRecovered(run, ['0'])
  })

  it('with an advertised address that cannot be reached', async () => {
    const { job, proxy } = await behindProxy()
    proxy.advertised.port = await freePort()
    const run = job.start()
    await expectBlocked(
      run,
      'BrokerUnreachable',
      new RegExp(`broker 1 at its advertised address 127.0.0.1:${proxy.advertised.port}.*advertised.listeners`),
    )
    proxy.advertised.port = proxy.port
    await expectRecovered(run, ['0'])
  })

  it('with a missing topic', async () => {
    const topic = unique('missing')
    const run = new LocalJob({ servers, topic }).start()
    await expectBlocked(run, 'TopicMissing', new RegExp(`topic ${topic}. It does not exist`))
    await client.createTopic({ topic })
    await client.send(topic, ['0'])
    await expectRecovered(run, ['0'])
  })

  it('with fetches that are never answered, while all else looks healthy', async () => {
    const { job, proxy, send } = await behindProxy()
    const run = job.start()
    await run.items(1)
    proxy.onResponse = (api) => api !== API.Fetch
    await send(['1'])
    await expectBlocked(run, 'BrokerUnreachable', /no answer within 5500 ms/)
    proxy.onResponse = () => {}
    await expectRecovered(run, ['0', '1'])
  })

  it('between the ticks of a long interval', async () => {
    const { job, proxy } = await behindProxy({ spec: { batchInterval: '24h' } })
    const run = job.start()
    await run.reports({ records: 1 })
    proxy.close()
    await expectBlocked(run, 'BrokerUnreachable', /Cannot reach/)
  })

  it('with a strategy that does not return', async () => {
    const body = `source('in', { strategy: () => gate('go').then(() => []) }).print()`
    const job = new LocalJob({ servers, body })
    const run = job.start()
    await expectBlocked(run, 'StrategyTimedOut', /has not returned within 5 s/)
    job.open('go')
    await run.reports({ reason: 'TopicMissing' })
  })

  it('and can be stopped in a batch that cannot read, which stays planned', async () => {
    const { job, proxy, send } = await behindProxy({ params: { 'request.timeout.ms': 500 } })
    const run = job.start()
    await run.reports({ records: 1 })
    proxy.onResponse = (api) => api !== API.Fetch
    await send(['1'])
    await run.reports({ state: 'Blocked' })
    expect(await run.stop()).toBe(0)
    expect(await job.checkpoint()).toMatchObject({ plan: { id: 2, attempt: 0 } })
  })

  it('and can still be stopped meanwhile', async () => {
    const { job, proxy } = await behindProxy()
    const run = job.start()
    await run.reports({ records: 1 })
    proxy.close()
    await run.reports({ state: 'Blocked' })
    expect(await run.stop()).toBe(0)
  })
})

describe('a job reads on, and repeats nothing,', () => {
  it('when every broker has moved to another address', async () => {
    const { job, proxy, send } = await behindProxy()
    const [before, after] = [await freePort(), await freePort()]
    await proxy.listen((proxy.advertised.port = before))
    const run = job.start()
    await run.items(1)
    await proxy.listen((proxy.advertised.port = after))
    proxy.close(before)
    await send(['1'])
    await expectRecovered(run, ['0', '1'])
  })

  it('when its connections are dropped in silence', async () => {
    const { job, proxy, send } = await behindProxy({ params: { 'request.timeout.ms': 1000 } })
    const run = job.start()
    await run.items(1)
    proxy.forgetConnections()
    await send(['1'])
    await expectRecovered(run, ['0', '1'])
  })
})

it('fetches a backlog once for many small batches with the consumer cache, and for each without', async () => {
  const fetches = []
  for (const enabled of [true, false]) {
    const { job, proxy } = await behindProxy({
      values: texts(0, 200),
      source: { maxRatePerPartition: 1000 },
      spec: { batchInterval: '10ms', consumerCache: { enabled } },
    })
    expect((await job.catchUp()).printed).toHaveLength(20)
    fetches.push(proxy.counts[API.Fetch])
  }
  // One more is the driver's sample of the records' size.
  expect(fetches).toEqual([1 + 1, 20 + 1])
})

it('reads 200 short ranges in a few requests', async () => {
  const { job, proxy } = await behindProxy({ partitions: 200, values: texts(0, 400) })
  expect((await job.catchUp()).printed.flat().sort((a, b) => a - b)).toEqual(texts(0, 400))
  expect(proxy.counts[API.Fetch]).toBeLessThan(5)
})
