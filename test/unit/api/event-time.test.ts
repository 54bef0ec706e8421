import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { runBatches } from '../../../src/testing/index.ts'
import { itemsOf } from '../../support/vectors.ts'

/** Items are their own event times, in seconds. A batch's first half goes to partition 0 if there are two. */
async function fired(options, input, partitions = 1) {
  const build = (s) => {
    const results = s.windowByEventTime({ time: (n) => n * 1000, ...options }).collect()
    return results
      .map(([, { start, end, value }]) => `${start / 1000}-${end / 1000}:${value.toSorted((a, b) => a - b).join()}`)
      .union(results.late().map((n) => `late:${n}`))
  }
  return (await itemsOf(build, [input], { partitions }))
    .map((items) => items.sort((a, b) => (a < b ? -1 : 1)).join(' ') || '-')
    .join(' / ')
}

it.each([
  [
    'tumbling windows fire in the batch that passes their end',
    { length: '10s' },
    '1 9 / 10 / 25',
    '- / 0-10:1,9 / 10-20:10',
  ],
  ['sliding windows share items', { length: '10s', slide: '5s' }, '7 / 12 / 20', '- / 0-10:7 / 10-20:12 5-15:7,12'],
  ['times before 1970 fall into the right window', { length: '10s' }, '-1 / 0', '- / -10-0:-1'],
  [
    'a delay waits for items that are out of order',
    { length: '10s', delay: '5s' },
    '1 12 / 3 / 15 / 4',
    '- / - / 0-10:1,3 / late:4',
  ],
  ['an item is judged by the watermark before its batch', { length: '10s' }, '30 1 / 2', '0-10:1 / late:2'],
  [
    'allowed lateness fires a window again',
    { length: '10s', lateness: '10s' },
    '1 10 / 2 / 20 / 3',
    '0-10:1 / 0-10:1,2 / 10-20:10 / late:3',
  ],
  [
    'an item that is late for one sliding window still counts in another',
    { length: '10s', slide: '5s' },
    '10 / 7 / 15',
    '- / - / 5-15:7,10',
  ],
  ['sessions end after a gap', { gap: '5s' }, '1 4 / 8 / 13 / 20', '- / - / 1-13:1,4,8 / 13-18:13'],
  ['an item between two sessions joins them', { gap: '5s', delay: '20s' }, '1 9 / 5 / 40', '- / - / 1-14:1,5,9'],
  [
    'a late item reopens a session within its lateness',
    { gap: '5s', lateness: '10s' },
    '1 8 / 2 / 30 / 3',
    '1-6:1 / 1-7:1,2 / 8-13:8 / late:3',
  ],
  [
    'an item from the far future is set aside, and makes nothing late',
    { length: '10s' },
    '1 99999999999 / 2 / 10',
    'late:99999999999 / - / 0-10:1,2',
  ],
  ['time stands still while all is idle', { length: '3s', idleAfter: '1s' }, '1 / - / - / -', '- / - / - / -'],
  [
    'unless it is to follow the clock then',
    { length: '3s', idleAfter: '1s', advanceWhenIdle: true },
    '1 / - / - / -',
    '- / - / 0-3:1 / -',
  ],
])('%s', async (_, options, input, expected) => {
  expect(await fired(options, input)).toBe(expected)
})

describe('with two partitions', () => {
  it('the slower one holds time back, so that its items are not late', async () => {
    expect(await fired({ length: '10s' }, '50 1 / 51 2 / 52 10', 2)).toBe('- / - / 0-10:1,2')
  })

  it('an idle one stops holding it back, and its old items are then late', async () => {
    expect(await fired({ length: '10s', idleAfter: '2s' }, '1 2 / 11 / 12 / 13 / 14 3', 2)).toBe(
      '- / - / - / 0-10:1,2 / late:3',
    )
  })

  it('one that has never had an item holds it back only until it is idle', async () => {
    expect(await fired({ length: '10s', idleAfter: '1s' }, '1 / 11 / 12', 2)).toBe('- / - / 0-10:1')
  })
})

it('finds the same sessions however the items are ordered and batched', async () => {
  const batches = fc.array(fc.array(fc.tuple(fc.constantFrom('a', 'b'), fc.nat(60)), { maxLength: 6 }), {
    maxLength: 6,
  })
  await fc.assert(
    fc.asyncProperty(batches, async (input) => {
      const options = { key: ([key]) => key, time: ([, time]) => time, gap: '5ms', delay: '100ms' }
      const sessions = await itemsOf((s) => s.windowByEventTime(options).count(), [[...input, [['end', 1000]]]])
      const expected = ['a', 'b'].flatMap((key) => {
        const times = input
          .flat()
          .flatMap(([other, time]) => (other === key ? time : []))
          .sort((a, b) => a - b)
        const starts = times.filter((time, index) => !(time - times[index - 1] < 5))
        return starts.map((start, index) => {
          const own = times.filter((time) => time >= start && !(time >= starts[index + 1]))
          return [key, { start, end: own.at(-1) + 5, value: own.length }]
        })
      })
      expect(sessions.flat().sort(([a, x], [b, y]) => a.localeCompare(b) || x.start - y.start)).toEqual(expected)
    }),
  )
})

it('reduces and aggregates by key, takes Dates of today, and counts what it sets aside', async () => {
  const at = (seconds, n) => ({ user: 'u', at: new Date(1_700_000_000_000 + seconds * 1000), n })
  const counted = []
  const build = ({ source, counter }) => {
    const windows = (name) =>
      source('in')
        .map(({ value }) => value)
        .windowByEventTime({ key: (event) => event.user, time: (event) => event.at, length: '10s', name })
    const sums = windows('sums').aggregate({
      create: ({ n }) => n,
      add: (sum, { n }) => sum + n,
      merge: (a, b) => a + b,
    })
    const late = counter('sums.late')
    sums.foreachBatch(() => counted.push(late.value))
    return sums
      .join(windows('largest').reduce((a, b) => (b.n > a.n ? b : a)))
      .mapValues(([sum, largest]) => [sum.value, largest.value.n])
  }
  const batches = await runBatches(build, { inputs: { in: [[at(1, 2), at(2, 5)], [at(3, 1), at(10, 0)], [at(4, 9)]] } })
  expect([batches.map(({ items }) => items), counted]).toEqual([
    [[], [['u', [8, 5]]], []],
    [0, 0, 1],
  ])
})

it.each([
  [(s) => s.distinct().windowByEventTime({ time: Number, length: '1s' }), 'cannot follow a shuffle'],
  [(s) => s.windowByEventTime({ length: '1s' }), 'needs the option time'],
  [(s) => s.windowByEventTime({ time: Number, length: '1s', gap: '1s' }), 'either length'],
  [(s) => s.windowByEventTime({ time: Number, length: '1s', slide: '2s' }), 'slide must be at most length'],
  [
    (s) => s.windowByEventTime({ time: String, length: '1s' }).count(),
    /offset 0: time must return a Date or milliseconds since 1970, but returned a string/,
  ],
  [(s) => s.windowByEventTime({ time: Number, length: '1s' }).count().late(), 'its windows have none'],
])('refuses %s', async (build, expected) => {
  await expect(itemsOf(build, ['1'])).rejects.toThrow(expected)
})

it('sliding windows do not share a result that is changed in place', async () => {
  const build = ({ source }) =>
    source('in')
      .map(({ value }) => ({ at: value, n: 1 }))
      .windowByEventTime({ time: ({ at }) => at, length: '30s', slide: '10s' })
      .reduce((a, b) => Object.assign(a, { n: a.n + b.n }))
      .map(([, { value }]) => value.n)
  expect((await runBatches(build, { inputs: { in: [[1000, 2000], [60_000]] } }))[1].items).toEqual([2, 2, 2])
})
