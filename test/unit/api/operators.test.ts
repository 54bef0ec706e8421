import { setImmediate } from 'node:timers/promises'
import { describe, expect, it } from 'vitest'
import { formats } from '../../../src/index.ts'
import { runBatches } from '../../../src/testing/index.ts'
import { numbers } from '../../support/job.ts'
import { batchesOf, itemsOf, unordered } from '../../support/vectors.ts'

const add = (a, b) => a + b

it('runBatches gives an entry for each tick, and allows a source that nothing uses', async () => {
  const batches = await runBatches(
    ({ source }) =>
      source('in')
        .map((record) => record.value)
        .count(),
    { batchInterval: '1s', inputs: { in: [['a', 'b'], [], ['c']], unused: [] } },
  )
  expect(batches).toEqual([
    { time: 1000, items: [2] },
    { time: 2000, items: [0] },
    { time: 3000, items: [1] },
  ])
})

it.each([
  ['distinct', (s) => s.distinct(), 'a1 a1 a2 b1 / -', 'a1 a2 b1 / -'],
  ['flatMapValues', (s) => s.flatMapValues((n) => new Set([n, -n])), 'a1 b2', 'a1 a-1 b2 b-2'],
  [
    'combineByKey',
    (s) =>
      s
        .combineByKey(
          (n) => new Set([n]),
          (set, n) => set.add(n),
          (a, b) => a.union(b),
        )
        .mapValues(({ size }) => size),
    'a1 a2 b1 a1 a3',
    'a3 b1',
  ],
  ['reduceByWindow', (s) => s.reduceByWindow(Math.max, { length: '2s' }), '5 1 / 2 / - / -', '5 / 5 / 2 / -'],
  [
    'groupByKeyAndWindow',
    (s) => s.groupByKeyAndWindow({ length: '2s' }).mapValues((values) => Number(values.join(''))),
    'a1 / a2 b3 / -',
    'a1 / a12 b3 / a2 b3',
  ],
  [
    'a filter on a window without an inverse',
    (s) => s.reduceByKeyAndWindow(add, { length: '2s', filter: ([, n]) => n > 1 }),
    'a1 / a1 b1',
    '- / a2',
  ],
  ['a stream in a union with itself', (s) => s.union(s, s), '1', '1 1 1'],
  [
    'an async generator in mapPartitions',
    (s) =>
      s.mapPartitions(async function* (items) {
        yield* items.toReversed()
      }),
    '1 2',
    '2 1',
  ],
])('%s', async (_, build, input, expected) => {
  expect(unordered(await itemsOf(build, [input], { partitions: 3 }))).toEqual(unordered(batchesOf(expected)))
})

it('sortBy and top give each batch in order, by numbers, text, dates or tuples', async () => {
  const ordered = (build, input) => itemsOf(build, [input], { partitions: 3 })
  expect(await ordered((s) => s.sortBy((n) => n), '10 9 -1 2 / -')).toEqual(batchesOf('-1 2 9 10 / -'))
  expect(await ordered((s) => s.sortBy(([key, n]) => [-n, key]), 'b1 c2 a1')).toEqual(batchesOf('c2 a1 b1'))
  expect(await ordered((s) => s.sortBy((n) => new Date(n), { descending: true }), '1 3 2')).toEqual(batchesOf('3 2 1'))
  expect(await ordered((s) => s.top(3), [numbers(0, 1000).map((n) => (n * 37) % 1000)])).toEqual([[999, 998, 997]])
  expect(await ordered((s) => s.top(5, ([key]) => key), 'a9 b1')).toEqual(batchesOf('b1 a9'))
})

it("repartition deals a source's items out evenly", async () => {
  expect(await itemsOf((s) => s.repartition(3).glom(), ['0 1 2 3 4 5'])).toEqual([
    [
      [0, 5],
      [1, 3],
      [2, 4],
    ],
  ])
})

it('gives the partitions of a union ids of their own', async () => {
  const [ids] = await itemsOf((a, b) => a.union(b).mapPartitions((_, task) => [task.partitionId]), ['1 2', '3 4'], {
    partitions: 2,
  })
  expect(new Set(ids).size).toBe(4)
})

it('computes a stream that is used twice once, however large', async () => {
  let calls = 0
  const build = (s) => {
    const shared = s.map((n) => (calls++, n))
    shared.foreachBatch((batch) => batch.count())
    shared
      .count()
      .union(shared.countByWindow({ length: '2s' }))
      .foreachBatch(() => {})
    return shared
  }
  expect(
    (
      await itemsOf(
        build,
        [numbers(0, 30_000)].map((batch) => [batch]),
      )
    )[0],
  ).toHaveLength(30_000)
  expect(calls).toBe(30_000)
})

it("transform's functions see the batch's time and ranges, also after a shuffle", async () => {
  const build = (s) =>
    s.transform((stream, batch) =>
      stream.distinct().map(() => [batch.time, batch.offsetRanges.map(({ untilOffset }) => untilOffset)]),
    )
  expect(await itemsOf(build, ['a a a / a'], { partitions: 2 })).toEqual([[[1000, [2, 1]]], [[2000, [3, 1]]]])
})

describe('mapAsync', () => {
  it('keeps the order and its bound', async () => {
    let [running, most] = [0, 0]
    const slowly = async (n) => {
      most = Math.max(most, ++running)
      for (let turn = 0; turn < n % 5; turn++) await setImmediate()
      running--
      return n
    }
    expect(await itemsOf((s) => s.mapAsync(slowly, { concurrency: 4 }), [[numbers(0, 50)]])).toEqual([numbers(0, 50)])
    expect(most).toBe(4)
  })

  it("names the record's offset when it fails, and when a later step does", async () => {
    const refuse = (n) => {
      if (n === 7) throw new Error('no')
    }
    await expect(itemsOf((s) => s.mapAsync(async (n) => refuse(n)), ['5 6 7 8'])).rejects.toThrow(
      /mapAsync failed at .*operators.test.ts:\d+, on topic in0, partition 0, offset 2: Error: no/,
    )
    await expect(itemsOf((s) => s.mapAsync(async (n) => n).map(refuse), ['5 6 7 8'])).rejects.toThrow(
      /map failed .* offset 2/,
    )
  })
})

it('has lookups, counters and resources, and closes those in reverse order', async () => {
  const events = []
  const build = (s, { lookup, counter, resource }) => {
    const names = lookup(async () => new Map([[1, 'one']]))
    const misses = counter('misses')
    const [first] = ['first', 'second'].map((name) =>
      resource({ open: () => (events.push(`open ${name}`), name), close: (value) => events.push(`close ${value}`) }),
    )
    const named = s.map((n) => names.value.get(n) ?? (misses.add(), first.value))
    named.foreachBatch(() => events.push(misses.value))
    return named
  }
  expect(await itemsOf(build, ['1 2 / 3'])).toEqual([['one', 'first'], ['first']])
  expect(events).toEqual(['open first', 'open second', 1, 2, 'close second', 'close first'])
})

it.each([
  [(s) => s.window({ length: '1500ms' }), "window()'s length, 1500ms, must be a multiple of the 1000 ms"],
  [(s) => s.window({ length: '2s', slide: '2s' }).window({ length: '3s' }), 'must be a multiple of the 2000 ms'],
  [(s) => s.window({ lenght: '2s' }), 'window() has no option "lenght". Did you mean "length"?'],
  [(s) => s.foreachPartition(() => {}, { delivery: 'exactly-once' }), 'foreachPartition() has no option "delivery"'],
  [() => formats.jsonSchema({ valdate: true }), 'has no option "valdate". Did you mean "validate"?'],
  [(s) => s.window('2s'), 'window() needs an object of options'],
  [(s) => s.window({ length: 2000 }), 'must be a duration'],
  [(s) => s.join(s.window({ length: '2s', slide: '2s' })), 'join() needs streams with the same slide'],
  [
    (s) => s.window({ length: '2s', name: 'w' }).window({ length: '2s', name: 'w' }),
    'Two stateful operators or outputs are named "w"',
  ],
  [(s) => s.transform(() => null), 'transform() needs a stream'],
  [(s) => s.transform((stream, batch) => stream.top(batch.time)), 'runs once, before any batch'],
  [(s) => s.repartition(0), 'from 1 to 128'],
  [(s) => s.sortBy(() => ({})), 'Cannot order by an object'],
  [(s) => s.map(() => 1).groupByKey(), /groupByKey failed .* Expected a \[key, value\] pair, but got a number/],
  [(s) => s.mapValues(async (n) => n), 'must be synchronous'],
  [(s, { lookup }) => s.top(lookup(() => 1).value), 'This value is not there yet'],
  [(s, { counter }) => s.map(() => counter('late').add()), 'was called while the job runs'],
  [() => undefined, 'must return the stream'],
])('refuses %s', async (build, expected) => {
  await expect(itemsOf(build, ['a1'])).rejects.toThrow(expected)
})

it('runBatches merges across partitions, as a cluster would', async () => {
  const build = (s) =>
    s
      .map((n) => ['k', n])
      .combineByKey(
        (n) => n,
        add,
        (a, b) => `${a}|${b}`,
      )
  expect(await itemsOf(build, ['1 2 3 4'], { partitions: 2 })).toEqual([[['k', '3|7']]])
})
