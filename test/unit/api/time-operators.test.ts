import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { defineJob, formats, states } from '../../../src/index.ts'
import { testJob } from '../../../src/testing/index.ts'

const seconds = (time) => time / 1000
/** Records are written `key@second`, or `key@second=value`, where the value `-` is a tombstone. */
const recordsOf = (text = '') =>
  (text.match(/\S+/g) ?? []).map((word) => {
    const [, key, second, value = second] = /^(\w+)@([\d.]+)(?:=(.*))?$/.exec(word)
    return { key, timestamp: second * 1000, value: value === '-' ? null : value }
  })

async function start(build, options) {
  const job = defineJob(({ source }) => {
    const untimed = (name) => source(name).mapToPair(({ key, value }) => [key, value])
    const timed = (name, clock) =>
      source(name)
        .withEventTime(({ timestamp }) => timestamp, clock)
        .mapToPair(({ key, value }) => [key, value])
    const results = build(timed, untimed)
    results.print(10, { name: 'out' })
    results.late?.().print(10, { name: 'late' })
  })
  const run = await testJob(job, options)
  const take = (name) => run.take(name).map(String).sort().join(' ')
  const send = async (texts) => {
    await run.send(Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, recordsOf(text)])))
    return take('out')
  }
  return { run, send, take }
}

describe('intervalJoin', () => {
  it('gives matches at once, with both bounds included, and an unmatched item once the watermark rules a match out', async () => {
    const { send, take, run } = await start((timed) =>
      timed('a').intervalJoin(timed('b'), { before: '1s', after: '5s', outer: 'left' }),
    )
    expect(await send({ a: 'k@10 u@10', b: 'k@8.999 k@9' })).toBe('k,10,9')
    expect(await send({ a: 'z@20', b: 'k@15' })).toBe('k,10,15')
    expect(await send({ b: 'k@15.001' })).toBe('u,10,')
    expect([await send({ a: 'k@15' }), take('late'), run.counters['intervalJoin-1.late']]).toEqual(['', 'k,15', 1])
    await run.end()
    expect(take('out')).toBe('z,20,')
  })

  it('holds the window after it back for an item that is still unmatched, and for no other', async () => {
    const counted = (timed) =>
      timed('a')
        .intervalJoin(timed('b'), { after: '1m', outer: 'left' })
        .windowByEventTime({ length: '10s' })
        .count()
        .map(([, { start, value }]) => [seconds(start), value])
    const { send } = await start(counted)
    expect(await send({ a: 'k@1 u@11 k@30', b: 'k@2 z@30' })).toBe('0,1')
    expect(await send({ a: 'z@72', b: 'y@72' })).toBe('10,1')
  })

  it('leaves out an idle side, and goes on', async () => {
    const { send, run, take } = await start((timed) => timed('a').intervalJoin(timed('b'), { outer: 'left' }))
    expect(await send({ a: 'k@1 k@2' })).toBe('')
    await run.advance('2m')
    expect(take('out')).toBe('k,1,')
  })
})

describe('joinTable', () => {
  it('as of event time sees the updates of the same time and no later ones, and does not wait for a quiet table', async () => {
    const { send } = await start((timed) => timed('a').joinTable(timed('t').toTable(), { outer: 'left' }))
    expect(await send({ t: 'k@2=old k@5=new k@7=-', a: 'k@1 k@4 k@5 k@7 k@9' })).toBe('k,1, k,4,old k,5,new k,7,')
    expect(await send({ t: 'k@9=last', a: 'z@10' })).toBe('k,9,last')
  })

  it('applies and counts an update that is late, unless it has a newer one', async () => {
    const { send, run, take } = await start((timed) => {
      const table = timed('t').toTable({ name: 'prices' })
      const joined = timed('a').joinTable(table)
      table.late().print(10, { name: 'updates' })
      return joined
    })
    await send({ t: 'k@5=kept', a: 'z@10' })
    expect(await send({ t: 'k@4=stale n@3=fresh', a: 'k@11 n@11 z@12' })).toBe('k,11,kept n,11,fresh')
    expect([run.counters['prices.late'], take('updates')]).toEqual([2, 'k,stale n,fresh'])
  })

  it("without event time takes the batch's updates first, and keeps the time of a stream that has one", async () => {
    const { send } = await start((timed, untimed) =>
      timed('a')
        .joinTable(untimed('t').toTable())
        .windowByEventTime({ length: '10s' })
        .collect()
        .map(([, { value }]) => value),
    )
    expect(await send({ a: 'k@2 n@1 k@1', t: 'k@99=old k@99=new' })).toBe('')
    expect(await send({ a: 'k@3 n@10', t: 'k@99=- n@99=x' })).toBe('k,1,new,k,2,new')
  })

  it('lets time follow the table beside an idle stream, so that its updates do not pile up', async () => {
    const { send, run } = await start((timed) => timed('a').joinTable(timed('t').toTable()))
    await send({ t: 'k@1=one', a: 'k@2' })
    await run.advance('2m')
    expect([await send({ t: 'k@602=two' }), await send({ t: 'k@603=three' })]).toEqual(['', 'k,2,one'])
  })
})

describe('dropDuplicates', () => {
  const key = ([id]) => id

  it('passes the earliest item, and a repeat does not extend its reach', async () => {
    const { send } = await start((timed) => timed('a', { delay: '2s' }).dropDuplicates({ key, within: '10s' }))
    expect([await send({ a: 'k@2' }), await send({ a: 'k@1 k@10.999 k@11 z@20' })]).toEqual(['', 'k,1 k,11'])
  })

  it("does not wait under order: 'arrival', or without event time", async () => {
    const arriving = await start((timed) =>
      timed('a', { delay: '2s' }).dropDuplicates({ key, within: '10s', order: 'arrival' }),
    )
    expect(await arriving.send({ a: 'k@2 k@1' })).toBe('k,2')
    const { send, run } = await start((_, untimed) => untimed('a').dropDuplicates({ within: '10s' }))
    expect([await send({ a: 'k@1 k@1 k@2' }), await send({ a: 'k@1' })]).toEqual(['k,1 k,2', ''])
    await run.advance('8s')
    expect(await send({ a: 'k@1' })).toBe('k,1')
  })
})

describe('process', () => {
  const reminder = {
    state: { count: states.value({ ttl: '1m' }) },
    onItem(_, { time, state, setTimer }) {
      state.count.set((state.count.get() ?? 0) + 1)
      setTimer(new Date(time + 5000))
    },
    onTimer: ({ key, time, state, emit }) => emit([key, seconds(time), state.count.get()]),
  }

  it('without event time has timers on batch time, which survive a restart and fire at the end', async () => {
    const { send, run, take } = await start((_, untimed) => untimed('a').process(reminder))
    await send({ a: 'k@0 k@0' })
    await run.restart()
    await run.advance('4s')
    expect([take('out'), await send({ a: 'k@0' })]).toEqual(['', 'k,6,3'])
    await run.advance('30d')
    expect([take('out'), await send({ a: 'k@0' })]).toEqual(['k,11,3', ''])
    await run.end()
    expect(take('out')).toBe('k,2592012,1')
  })

  it("judges each element's ttl by its own time also under order: 'arrival'", async () => {
    const onItem = (value, { state, emit }) =>
      emit([state.all.push(value), [...state.all].join('+'), state.all.length].slice(1))
    const { send } = await start((timed) =>
      timed('a', { delay: '1m' }).process({ order: 'arrival', state: { all: states.list({ ttl: '10s' }) }, onItem }),
    )
    expect(await send({ a: 'k@20 k@11 k@21' })).toBe('20+11,2 20+21,2 20,1')
  })

  it('keeps awkward keys and values, and hands out copies', async () => {
    const awkward = [null, undefined, 2n ** 63n, [], '', { at: new Date(1) }, NaN, 'a\0b']
    const onItem = (index, { key, state, emit }) => {
      state.all.push(awkward[index])
      state.byValue.set(awkward[index], [index]).get(awkward[index]).push('changed')
      emit([key, [...state.all], state.byValue.get(awkward[index])])
    }
    const state = { all: states.list(), byValue: states.map() }
    const { run } = await start((timed) =>
      timed('a')
        .flatMap(() => awkward.map((key, index) => [key, index]))
        .process({ state, onItem }),
    )
    await run.send({ a: recordsOf('k@1') })
    await run.restart()
    await run.end()
    expect(run.take('out').sort((a, b) => a[2] - b[2])).toEqual(
      awkward.map((value, index) => [value, [value], [index]]),
    )
  })

  it('refuses to drop a state that the code no longer declares', async () => {
    const jobWith = (state) =>
      defineJob(({ source }) =>
        source('a')
          .keyBy(() => 1)
          .process({ ...reminder, name: 'p', state })
          .print(),
      )
    const run = await testJob(jobWith(reminder.state))
    await run.send({ a: [{ value: '' }] })
    await run.restart(jobWith({ ...reminder.state, more: states.map() }))
    await expect(run.restart(jobWith({ count: states.list() }))).rejects.toThrow(
      /stored the value "count".*list p\.count in spec\.state\.allowDrop/,
    )
  })

  it.each([
    [{ onItem: (): unknown => Promise.resolve() }, 'must be synchronous'],
    [{ onItem: (_, { setTimer }) => setTimer(1) }, 'needs the function onTimer'],
    [{ ...reminder, onItem: (_, { setTimer }) => setTimer(undefined) }, 'setTimer() needs a Date or milliseconds'],
    [{ ...reminder, onTimer: ({ time, setTimer }) => setTimer(time) }, 'must be later than its own'],
    [{ ...reminder, onItem: (_, { state }) => state.count.set(() => {}) }, /key "k".*State cannot hold a function/],
  ])('explains a wrong use: %#', async (options, expected) => {
    const { send } = await start((timed) => timed('a').process(options))
    await expect(send({ a: 'k@1 z@100' })).rejects.toThrow(expected)
  })
})

describe('a window with a timeZone', () => {
  const HOUR = 3_600_000
  async function windowsOf(options, times) {
    const { run } = await start((timed) => timed('a').windowByEventTime(options).count())
    await run.send({ a: times.map((timestamp) => ({ timestamp, value: '' })) })
    await run.end()
    return run.take('out').map(([, window]) => window)
  }
  const quarters = (from, days) =>
    Array.from({ length: days * 96 }, (_, index) => Date.parse(from) + (index * HOUR) / 4)

  it.each([
    ['Europe/Copenhagen', '1d', '2025-03-28T23:00Z', [24, 23, 24]],
    ['Europe/Copenhagen', '6h', '2025-10-25T22:00Z', [7, 6, 6]],
    ['Europe/Copenhagen', '1h', '2025-10-25T23:00Z', [1, 1, 1, 1]],
    ['Asia/Kolkata', '1h', '2025-01-01T00:30Z', [1, 1]],
    ['America/Havana', '1d', '2024-11-02T04:00Z', [24, 25, 24]],
    ['America/Santiago', '1d', '2024-09-07T04:00Z', [24, 23, 24]],
    ['Australia/Lord_Howe', '1d', '2025-04-04T13:00Z', [24, 24.5, 24]],
  ])('in %s has windows of %s from %s that last %j hours', async (timeZone, length, from, hours) => {
    const windows = (await windowsOf({ length, timeZone }, quarters(from, 4))).slice(0, hours.length)
    expect(windows[0].start).toBe(Date.parse(from))
    expect(windows.map(({ start, end, value }) => [(end - start) / HOUR, value / 4])).toEqual(
      hours.map((each) => [each, each]),
    )
  })

  it('puts an item in the day that the zone shows for it', async () => {
    const times = fc.array(fc.integer({ min: 0, max: 1.7e12 }), { minLength: 1, maxLength: 20 })
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...Intl.supportedValuesOf('timeZone')), times, async (timeZone, all) => {
        const dayOf = (time) => new Date(time).toLocaleDateString('sv', { timeZone })
        const windows = await windowsOf({ length: '1d', timeZone }, all)
        expect(windows.flatMap(({ start, value }) => Array(value).fill(dayOf(start)))).toEqual(all.map(dayOf).sort())
        for (const { start, end } of windows)
          expect([dayOf(start - 1) < dayOf(start), dayOf(end - 1), dayOf(end) > dayOf(start)]).toEqual([
            true,
            dayOf(start),
            true,
          ])
      }),
      { numRuns: 30 },
    )
  })
})

it('sets an item from the far future aside in each operator, and still gives it to other branches', async () => {
  const { send, take, run } = await start((timed) => {
    const items = timed('a')
    items.print(10, { name: 'all' })
    return items.repartition(2).dropDuplicates({ name: 'once' })
  })
  expect(await send({ a: 'k@1 f@9999999999 k@2' })).toBe('k,1')
  expect([take('late'), take('all'), run.counters]).toEqual([
    'f,9999999999',
    'f,9999999999 k,1 k,2',
    { 'once.late': 0, 'once.future': 1 },
  ])
})

it('keeps the first time for a branch beside one that gives its items another', async () => {
  const { send } = await start((timed) => {
    const items = timed('a')
    const times = (stream) => stream.process({ order: 'arrival', onItem: (_, { time, emit }) => emit(time) })
    return times(items.withEventTime(() => 7)).union(times(items))
  })
  expect(await send({ a: 'k@1' })).toBe('1000 7')
})

it('warns when many items are late, and not for a few', async () => {
  const { send, run } = await start((timed) => timed('a').dropDuplicates())
  await send({ a: 'k@100 '.repeat(1000) })
  await send({ a: 'k@1 '.repeat(40) })
  expect(run.warnings).toEqual([])
  await send({ a: 'k@1 '.repeat(100) })
  expect(run.warnings).toEqual([
    expect.stringMatching(/^dropDuplicates "dropDuplicates-1" gets many items that are late/),
  ])
})

it('warns of a table that has lost its event time, and of keys of two types in a join of batches', async () => {
  const { run } = await start((timed) =>
    timed('a').joinTable(
      timed('t')
        .reduceByKey((a) => a)
        .toTable(),
    ),
  )
  expect(run.warnings).toEqual([expect.stringMatching(/as it is now.*reduceByKey\(\) has dropped/)])
  const keyed = (stream, type) => stream.map(([, value]) => [['id', type(value)], value])
  const batches = await start((_, untimed) => keyed(untimed('a'), Number).join(keyed(untimed('b'), String)))
  await batches.send({ a: 'k@1', b: 'k@1' })
  expect(batches.run.warnings).toEqual([
    expect.stringContaining('[string, number] on one side and of type [string, string]'),
  ])
})

const onItem = () => {}
it.each([
  [
    (timed) =>
      timed('a')
        .reduceByKey((a) => a)
        .windowByEventTime({ length: '1s' }),
    'but reduceByKey() has dropped it',
  ],
  [
    (timed) => timed('a').glom().dropDuplicates(),
    "glom() has dropped it. Use steps before it that keep the time, or give order: 'arrival'",
  ],
  [
    (timed, untimed) => timed('a').union(untimed('b')).process({ onItem }),
    'union() has mixed it with a stream that has none',
  ],
  [(timed, untimed) => timed('a').intervalJoin(untimed('b')), 'needs event time, and the other stream has none'],
  [
    (timed) => timed('a').windowByEventTime({ length: '1s', lateness: '1s' }).count().process({ onItem }),
    'cannot follow a window that has lateness',
  ],
  [(timed) => timed('a').distinct().withEventTime(Number), 'cannot follow a shuffle such as distinct()'],
  [(timed) => timed('a').windowByEventTime({ length: '1s', delay: '1s' }), 'give delay to that'],
  [(timed) => timed('a').keyBy(String).windowByEventTime({ length: '1s' }), 'does not use the key of keyBy()'],
  [(timed) => timed('a').windowByEventTime({ length: '1d', timeZone: 'Denmark' }), '"Denmark" is none'],
  [(timed) => timed('a').windowByEventTime({ length: '7m', timeZone: 'UTC' }), 'times that divide an hour'],
  [(timed) => timed('a').joinTable(timed('b')), 'needs a table of this job'],
  [(timed) => timed('a').intervalJoin(timed('b'), { outer: 'both' }), 'outer is not a known value'],
  [(timed) => timed('a').process({ onItem, state: { total: 0 } }), 'must name each of its states'],
  [(timed) => timed('a').dropDuplicates().late(), 'its results have none'],
])('refuses a graph at load: %#', async (build, expected) => {
  await expect(start(build)).rejects.toThrow(expected)
})

describe('testJob', () => {
  const Order = {
    type: 'record',
    name: 'Order',
    fields: [
      { name: 'id', type: 'long' },
      { name: 'note', type: 'string', default: 'none' },
    ],
  }

  it('passes keys, headers, timestamps and partitions through the formats, and shows what toKafka would write', async () => {
    const job = defineJob(({ source, args }) =>
      source('in', { key: formats.long(), value: formats.json({ bigint: true }) }).toKafka(
        args.topic,
        (record) => ({ ...record, value: { ...record.value, from: record.partition, at: new Date(record.timestamp) } }),
        { key: formats.long(), value: formats.json({ bigint: true }) },
      ),
    )
    const run = await testJob(job, { args: { topic: 'out' }, partitions: 3 })
    await run.send({
      in: [
        {
          key: 2n ** 60n,
          value: '{"id":9007199254740993}',
          headers: { trace: 'x' },
          timestamp: new Date(5),
          partition: 2,
        },
      ],
    })
    expect(run.take()).toEqual([
      {
        topic: 'out',
        key: 2n ** 60n,
        value: { id: 9007199254740993n, from: 2, at: '1970-01-01T00:00:00.005Z' },
        headers: [{ key: 'trace', value: Buffer.from('x') }],
        timestamp: 5,
      },
    ])
    await expect(run.send({ in: [{ value: '{' }] })).rejects.toThrow(
      'The value at topic in, partition 0, offset 0 cannot be decoded',
    )
  })

  it("takes Avro through its schema, and refuses what does not fit an output's", async () => {
    const job = defineJob(({ source }) =>
      source('in', { value: formats.avro() }).toKafka('out', ({ value }) => ({ value: value.id === 2 ? {} : value }), {
        value: formats.avro({ schema: Order }),
      }),
    )
    const run = await testJob(job, { schemas: { 'in-value': Order } })
    await run.send({ in: [{ value: { id: 1 } }] })
    expect(run.take()).toEqual([{ topic: 'out', key: null, value: { id: 1, note: 'none' } }])
    await expect(run.send({ in: [{ value: { id: 3 } }, { value: { id: 2 } }] })).rejects.toThrow(
      /toKafka.*offset 2.*does not fit the schema of out-value/,
    )
    expect(run.take()).toEqual([])
  })

  it('gives the items of other outputs without touching a database, and opens and closes resources', async () => {
    const calls = []
    const job = defineJob(({ source, resource }) => {
      resource({ open: () => calls.push('open'), close: () => calls.push('close') })
      const values = source('in').map(({ value }) => value)
      values.toPostgres('db', () => calls.push('postgres'), { name: 'rows' })
      values.foreachBatch(async (batch) => calls.push(await batch.collect()))
    })
    const run = await testJob(job)
    await run.send({ in: [{ value: 'a' }, { value: null }] })
    await run.end()
    expect([run.take('rows'), run.take('foreachBatch-1'), calls]).toEqual([
      ['a', null],
      ['a', null],
      ['open', ['a', null], 'close'],
    ])
    expect(() => run.take()).toThrow('rows, foreachBatch-1')
    expect(() => run.take('row')).toThrow('Did you mean "rows"?')
    await expect(run.send({ inn: [] })).rejects.toThrow('Did you mean "in"?')
  })
})
