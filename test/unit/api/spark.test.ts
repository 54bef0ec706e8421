import { readFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { runBatches } from '../../../src/testing/index.ts'
import { batchesOf, itemsOf, unordered } from '../../support/vectors.ts'

const add = (a, b) => a + b
const inverse = (a, b) => a - b
const ones = (stream) => stream.mapToPair((key) => [key, 1])
const over = (length, slide, rest) => ({ length: `${length}s`, slide: `${slide}s`, ...rest })
const total = (values, state = 0) => values.reduce(add, state)
const count = (_key, value, state) => {
  state.update((state.getOption() ?? 0) + value)
  return state.get()
}

describe("the cases of Spark's own suites", () => {
  const N = '1 2 3 4 / 5 6 7 8 / 9 10 11 12'
  const K = 'a / a b / a b c / a b / a / -'
  const M = `- / ${K}`
  const G = `${K} / ${K}`
  const X = '0 / 1 / 2 / 3 / 4 / 5'
  const BIG = 'a1 / a2 b1 / a2 b2 c1 / a2 b2 c1 / a2 b1 / a1'
  const LARGER = 'a1 / a2 / a3 / a4 / a5 / a6 / - / -'
  const REMOVING = '- / a / a b / a b c / a b c / a b / a / -'
  const INITIAL = batchesOf('a5 b10 c-20 d0')[0]
  const toggle = (key, _value, state) => (state.exists() ? (state.remove(), key) : state.update(1))
  const lifecycle = (values, state = { count: 0, idle: 0 }) => {
    const next = values.length > 0 ? { count: total(values, state.count), idle: 0 } : { ...state, idle: state.idle + 1 }
    return next.idle < 2 ? next : undefined
  }

  it.each([
    ['mapPartitions', (s) => s.mapPartitions((items) => [total(items)]), N, '3 7 / 11 15 / 19 23'],
    [
      'glom',
      (s) => s.glom(),
      N,
      [
        [
          [1, 2],
          [3, 4],
        ],
        [
          [5, 6],
          [7, 8],
        ],
        [
          [9, 10],
          [11, 12],
        ],
      ],
    ],
    ['reduce', (s) => s.reduce(add), N, '10 / 26 / 42'],
    ['count', (s) => s.count(), '- / 1 / 1 2 / 1 2 3 / 1 2 3 4', '0 / 1 / 2 / 3 / 4'],
    [
      'countByValue',
      (s) => s.countByValue(),
      '1 / 1 1 1 / 1 2 / 1 1 2 2',
      [
        [[1, 1]],
        [[1, 3]],
        [
          [1, 1],
          [2, 1],
        ],
        [
          [1, 2],
          [2, 2],
        ],
      ],
    ],
    ['reduceByKey', (s) => ones(s).reduceByKey(add), 'a a b / e e / -', 'a2 b1 / e2 / -'],
    [
      'groupByKey',
      (s) => ones(s).groupByKey(),
      'a a b / e e / -',
      [
        [
          ['a', [1, 1]],
          ['b', [1]],
        ],
        [['', [1, 1]]],
        [],
      ],
    ],
    [
      'union',
      (s) => s.union(s.map((n) => n + 4)),
      '1 2 3 4 / 101 102 103 104',
      '1 2 3 4 5 6 7 8 / 101 102 103 104 105 106 107 108',
    ],
    [
      'updateStateByKey',
      (s) => ones(s).updateStateByKey(total),
      K,
      'a1 / a2 b1 / a3 b2 c1 / a4 b3 c1 / a5 b3 c1 / a5 b3 c1',
    ],
    [
      'updateStateByKey with initial state',
      (s) =>
        ones(s).updateStateByKey(total, {
          initial: new Map([
            ['a', 1],
            ['c', 2],
          ]),
        }),
      K,
      'a2 c2 / a3 b1 c2 / a4 b2 c3 / a5 b3 c3 / a6 b3 c3 / a6 b3 c3',
    ],
    [
      'updateStateByKey that deletes',
      (s) =>
        ones(s)
          .updateStateByKey(lifecycle)
          .mapValues((state) => state.count),
      'a b / - / a c a / c / - / -',
      'a1 b1 / a1 b1 / a3 c1 / a3 c2 / c2 / -',
    ],
    ['a basic window', (s) => s.window(over(2, 1)), X, '0 / 0 1 / 1 2 / 2 3 / 3 4 / 4 5'],
    ['a tumbling window', (s) => s.window(over(2, 2)), X, '0 1 / 2 3 / 4 5'],
    ['a larger window', (s) => s.window(over(4, 2)), `${X} / - / -`, '0 1 / 0 1 2 3 / 2 3 4 5 / 4 5'],
    ['a window shorter than its slide', (s) => s.window(over(2, 3)), X, '1 2 / 4 5'],
    [
      'a key that leaves the window',
      (s) => s.reduceByKeyAndWindow(add, over(2, 1)),
      'a1 / a1 / - / -',
      'a1 / a2 / a1 / -',
    ],
    [
      'the same with an inverse',
      (s) => s.reduceByKeyAndWindow(add, over(2, 1, { inverse })),
      'a1 / a1 / - / -',
      'a1 / a2 / a1 / a0',
    ],
    ['a larger slide', (s) => s.reduceByKeyAndWindow(add, over(4, 2)), LARGER, 'a3 / a10 / a18 / a11'],
    [
      'a larger slide with an inverse',
      (s) => s.reduceByKeyAndWindow(add, over(4, 2, { inverse })),
      LARGER,
      'a3 / a10 / a18 / a11',
    ],
    ['many keys', (s) => ones(s).reduceByKeyAndWindow(add, over(2, 1)), G, `${BIG} / ${BIG}`],
    [
      'many keys with an inverse and a filter',
      (s) => ones(s).reduceByKeyAndWindow(add, over(2, 1, { inverse, filter: ([, n]) => n !== 0 })),
      G,
      `${BIG} / ${BIG}`,
    ],
    [
      'many keys with an inverse',
      (s) => ones(s).reduceByKeyAndWindow(add, over(2, 1, { inverse })),
      G,
      'a1 / a2 b1 / a2 b2 c1 / a2 b2 c1 / a2 b1 c0 / a1 b0 c0 / a1 b0 c0 / a2 b1 c0 / a2 b2 c1 / a2 b2 c1 / a2 b1 c0 / a1 b0 c0',
    ],
    ['countByWindow', (s) => s.countByWindow(over(2, 1)), '1 / 1 / 1 2 / 0 / - / -', '1 / 2 / 3 / 3 / 1 / 0'],
    ['countByValueAndWindow', (s) => s.countByValueAndWindow(over(2, 1)), 'a / b b / a b', 'a1 / a1 b2 / a1 b3'],
    ['mapWithState', (s) => ones(s).mapWithState(count), M, '- / 1 / 2 1 / 3 2 1 / 4 3 / 5 / -'],
    [
      'its snapshots',
      (s) => ones(s).mapWithState(count).stateSnapshots(),
      M,
      '- / a1 / a2 b1 / a3 b2 c1 / a4 b3 c1 / a5 b3 c1 / a5 b3 c1',
    ],
    [
      'mapWithState that returns nothing',
      (s) => ones(s).mapWithState((...args) => void count(...args), { initial: INITIAL }),
      M,
      '- / - / - / - / - / - / -',
    ],
    [
      'its snapshots from an initial state',
      (s) =>
        ones(s)
          .mapWithState(count, { initial: async () => INITIAL })
          .stateSnapshots(),
      M,
      'a5 b10 c-20 d0 / a6 b10 c-20 d0 / a7 b11 c-20 d0 / a8 b12 c-19 d0 / a9 b13 c-19 d0 / a10 b13 c-19 d0 / a10 b13 c-19 d0',
    ],
    ['removing state', (s) => ones(s).mapWithState(toggle), REMOVING, '- / - / a / b / a c / b / a / -'],
    [
      'its snapshots',
      (s) => ones(s).mapWithState(toggle).stateSnapshots(),
      REMOVING,
      '- / a1 / b1 / a1 c1 / b1 / a1 / - / -',
    ],
  ])('%s', async (_, build, input, expected) => {
    expect(unordered(await itemsOf(build, [input], { partitions: 2 }))).toEqual(
      unordered(typeof expected === 'string' ? batchesOf(expected) : expected),
    )
  })

  it('state times out once, at the first batch after its timeout', async () => {
    const timing = (s) =>
      ones(s).mapWithState((key, _value, state) => (state.isTimingOut() ? key : state.update(1)), { timeout: '3s' })
    const input = `a b c / a b / a / - / - ${'/ a '.repeat(15)}`
    expect(await itemsOf(timing, [input])).toEqual(batchesOf(`- / - / - / - / c / b ${'/ - '.repeat(14)}`))
    expect((await itemsOf((s) => timing(s).stateSnapshots(), [input])).at(-1)).toEqual([['a', 1]])
  })

  const FIRST = [
    ['a', [1, 'x']],
    ['b', [1, 'x']],
  ]
  const BOTH = ['', [1, 'x']]
  const left = (key) => [key, [1, undefined]]
  const right = (key) => [key, [undefined, 'x']]
  const joining = (method) => (a, b) => ones(a)[method](b.mapToPair((key) => [key, 'x']))

  it.each([
    ['join', [FIRST, [BOTH], [], []]],
    ['leftOuterJoin', [FIRST, [BOTH, left('a')], [left('')], []]],
    ['rightOuterJoin', [FIRST, [BOTH, right('b')], [], [right('')]]],
    ['fullOuterJoin', [FIRST, [BOTH, left('a'), right('b')], [left('')], [right('')]]],
  ])('%s', async (method, expected) => {
    const batches = await itemsOf(joining(method), ['a b / a e / e / -', 'a b / b e / - / e'])
    expect(unordered(batches)).toEqual(unordered(expected))
    expect(batches.flat(3)).not.toContain(null)
  })

  it('cogroup', async () => {
    expect(unordered(await itemsOf(joining('cogroup'), ['a a b / a e / e / -', 'a a b / b e / - / -']))).toEqual(
      unordered([
        [
          [
            'a',
            [
              [1, 1],
              ['x', 'x'],
            ],
          ],
          ['b', [[1], ['x']]],
        ],
        [
          ['a', [[1], []]],
          ['b', [[], ['x']]],
          ['', [[1], ['x']]],
        ],
        [['', [[1], []]]],
        [],
      ]),
    )
  })
})

describe('what Spark 4.3.0 gave for random pairs', () => {
  const { inputs, expected } = JSON.parse(readFileSync('test/fixtures/spark-results.json', 'utf8'))
  const keys = (s) => s.map(([key]) => key)
  const JOBS = {
    count: (s) => s.count(),
    countByValue: (s) => keys(s).countByValue(),
    'countByValueAndWindow 4 2': (s) => keys(s).countByValueAndWindow(over(4, 2)),
    'countByWindow 3 1': (s) => s.countByWindow(over(3, 1)),
    'mapWithState sum snapshots': (s) => s.mapWithState(count).stateSnapshots(),
    reduce: (s) => s.map(([, n]) => n).reduce(add),
    reduceByKey: (s) => s.reduceByKey(add),
    'reduceByKeyAndWindow 4 2': (s) => s.reduceByKeyAndWindow(add, over(4, 2)),
    'reduceByKeyAndWindow inverse 3 1': (s) => s.reduceByKeyAndWindow(add, over(3, 1, { inverse })),
    'updateStateByKey sum': (s) => s.updateStateByKey(total),
    'window 2 3': (s) => s.window(over(2, 3)),
    'window 3 2': (s) => s.window(over(3, 2)),
    ...Object.fromEntries(
      ['union', 'join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin'].map((method) => [
        method,
        (a, b) => a[method](b),
      ]),
    ),
  }
  const comparable = (batches) => batches.map(({ time, items }) => [time, unordered([items])])

  it.each(Object.keys(expected))('%s', async (name) => {
    const build = ({ source }) => JOBS[name](...['left', 'right'].map((side) => source(side).map(({ value }) => value)))
    for (const partitions of [1, 3])
      expect(comparable(await runBatches(build, { inputs, partitions }))).toEqual(comparable(expected[name]))
  })
})
