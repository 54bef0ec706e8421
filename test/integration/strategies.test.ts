import { describe, expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { LocalJob, PRINT_VALUES, texts } from '../support/job.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'

const params = { 'metadata.max.age.ms': 200 }

async function topicsOf(count, ...names) {
  for (const topic of names) {
    await client.createTopic({ topic })
    await client.send(
      topic,
      texts(0, count).map((n) => `${topic}:${n}`),
    )
  }
  return names
}

describe('subscribe', () => {
  it('reads several topics, one from an explicit offset and the rest by the reset policy', async () => {
    const topic = await topicsOf(16, unique('a'), unique('b'), unique('c'))
    const source = { startingOffsets: [{ topic: topic[2], partition: 0, offset: 2 }] }
    const job = new LocalJob({ servers, topic, source, params: { 'auto.offset.reset': 'smallest' } })
    expect((await job.catchUp()).printed.flat()).toHaveLength(46)
  })

  it('from latest skips the past, but reads new partitions and an awaited topic from their first record', async () => {
    const topic = await client.createTopic({ partitions: 2 })
    const awaited = unique('awaited')
    await client.send(topic, texts(0, 10), { partitions: 2 })
    const job = new LocalJob({ servers, topic: [topic, awaited], source: { startingOffsets: 'latest' } })
    const run = job.start()
    await run.reports({ state: 'Running', reason: 'TopicMissing', message: expect.stringContaining(awaited) })

    // The job sees none of this until it is all written.
    run.signalAll('SIGSTOP')
    await client.admin.createPartitions({ topicPartitions: [{ topic, count: 4 }] })
    await expect.poll(() => client.admin.fetchTopicOffsets(topic), { timeout: 30_000 }).toHaveLength(4)
    await (await client.newProducer()).send({
      topic,
      messages: [0, 1, 2, 3].map((partition) => ({ partition, value: `new${partition}` })),
    })
    await topicsOf(1, awaited)
    run.signalAll('SIGCONT')
    expect((await run.items(5)).sort()).toEqual([`${awaited}:0`, 'new0', 'new1', 'new2', 'new3'])
    await expect.poll(async () => (await run.status()).reason, { timeout: 30_000 }).toBeUndefined()
  })

  it('follows the manifest: a dropped topic is not read, even from a plan in flight, and an added one starts as told', async () => {
    const [a, b, c] = await topicsOf(2, unique('a'), unique('b'), unique('c'))
    const job = new LocalJob({
      servers,
      topic: [a, b],
      body: `source('in').map(() => { throw new Error('no') }).print()`,
    })
    expect((await job.catchUp()).code).toBe(1)
    job.change({ topic: [b, c], body: PRINT_VALUES, source: { startingOffsets: 'latest' } })
    expect((await job.catchUp()).printed.flat()).toEqual([`${b}:0`, `${b}:1`])
    expect((await job.checkpoint()).sources[0].topics.map(({ name }) => name)).toEqual([b, c])
  })
})

describe('subscribePattern', () => {
  it('matches whole names, and picks up a new topic from its first record', async () => {
    const id = unique('p')
    const [, second, third] = await topicsOf(
      16,
      `${id}pat1`,
      `${id}pat2`,
      `${id}pat3`,
      `${id}advanced3`,
      `${id}pat10`,
      `x${id}pat1`,
    )
    const startingOffsets = [
      { topic: second, partition: 0, offset: 3 },
      { topic: third, partition: 0, offset: 4 },
    ]
    const job = new LocalJob({
      servers,
      source: { subscribePattern: `${id}pat\\d`, startingOffsets },
      params: { ...params, 'auto.offset.reset': 'earliest' },
    })
    expect((await job.catchUp()).printed.flat()).toHaveLength(41)

    job.change({
      source: { subscribePattern: `${id}pat\\d`, startingOffsets: [{ topic: `${id}pat4`, partition: 0, offset: 1 }] },
    })
    const run = job.start()
    await run.running()
    await topicsOf(2, `${id}pat4`)
    expect(await run.items(2)).toEqual([`${id}pat4:0`, `${id}pat4:1`])
  })

  it('never matches an internal topic, survives a pathological pattern, and says when nothing matches', async () => {
    await client.admin.describeGroups(['makes-the-offsets-topic'])
    await client.createTopic({ topic: `${'a'.repeat(200)}-${unique('b')}` })
    const run = new LocalJob({ servers, source: { subscribePattern: '(a+)+$|__consumer.*' } }).start()
    await run.reports({
      state: 'Blocked',
      reason: 'TopicMissing',
      message: expect.stringContaining('No topic matches'),
    })
  })
})

it('assign reads only the partitions named, and names one that does not exist', async () => {
  const { job, topic } = await jobOnNewTopic({ partitions: 3, values: texts(0, 6) })
  job.change({ topic: undefined, source: { assign: [0, 2, 7].map((partition) => ({ topic, partition })) } })
  const run = await job.catchUp()
  expect(run.printed.flat()).toEqual(['0', '3', '2', '5'])
  expect(run.stderr).toContain(`topic ${topic}, partition 7. It does not exist`)
})

describe('a strategy in the module', () => {
  const withStrategy = (strategy) => PRINT_VALUES.replace(`'in'`, `'in', { strategy: ${strategy} }`)

  it('chooses partitions and their starts, and is asked again while the job runs', async () => {
    const { job, topic } = await jobOnNewTopic({ partitions: 2, values: texts(0, 6), params })
    job.change({
      topic: undefined,
      source: { startingOffsets: 'latest' },
      body: withStrategy(`async (topics) => topics.filter(({ name }) => name === '${topic}').flatMap(({ name, partitions }) =>
        [{ topic: name, partition: 0, offset: 1 }, ...(existsSync('more') ? [{ topic: name, partition: partitions - 1 }] : [])])`),
    })
    const run = job.start()
    expect(await run.items(2)).toEqual(['2', '4'])
    job.open('more')
    expect(await run.items(5)).toEqual(['2', '4', '1', '3', '5'])
  })

  it('is said to have dropped a partition before its end', async () => {
    const { job, topic } = await jobOnNewTopic({ partitions: 2, values: texts(0, 4) })
    const reading = (partitions) =>
      withStrategy(`() => ${JSON.stringify(partitions.map((partition) => ({ topic, partition })))}`)
    job.change({ topic: undefined, body: reading([0, 1]) })
    await job.catchUp()
    await client.send(topic, texts(4, 8), { partitions: 2 })
    job.change({ source: { endingOffsets: 'latest' }, body: reading([0]) })
    await job.start().reports({ reason: 'WaitingForRecords', message: expect.stringContaining('no longer finds') })
  })

  it.each([
    ['is missing', { body: PRINT_VALUES }, /needs exactly one of subscribe/],
    ['competes with the manifest', { topic: 'a', body: withStrategy('() => []') }, /needs exactly one of subscribe/],
    [
      'returns names',
      { body: withStrategy(`() => ['a']`) },
      /failed at job.yaml:\d+, on a call of its strategy: A strategy must return/,
    ],
  ])('fails the job if it %s', async (_, options, expected) => {
    expect(await new LocalJob({ servers, ...options }).catchUp()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(expected),
    })
  })
})
