import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { settleLosses } from '../../../src/runtime/connectors/kafka/source/loss.ts'
import { rangesOf } from '../../../src/runtime/core/plan.ts'
import { batchLimits } from '../../../src/runtime/core/rate-limits.ts'
import { PidEstimator } from '../../../src/runtime/driver/rate/pid.ts'
import { Planner } from '../../../src/runtime/driver/rate/planner.ts'
import { numbers } from '../../support/job.ts'

describe("a batch's limits are Spark's", () => {
  it.each([
    ['without backpressure', { interval: 100, max: [100, 100], lags: [50, 50] }, [10, 10]],
    ['with a maximum for each partition', { interval: 100, rate: 1000, max: [50, 100], lags: [1000, 1000] }, [5, 10]],
    ['with no lag and no maximum', { interval: 100, rate: 100, max: [0, 0], lags: [0, 0] }, [Infinity, Infinity]],
    // Spark applies its minimum to a batch, whatever the interval. Here it is a rate, so 5 a batch is 5/60.
    [
      'with a minimum',
      { interval: 60_000, rate: 1, max: [100, 100, 100, 100], min: 5 / 60, lags: [0, 100, 200, 300] },
      [5, 10, 20, 30],
    ],
    ['at an initial rate below the maximum', { interval: 500, rate: 500, max: [1000], lags: [1000] }, [250]],
    ['at an initial rate above the maximum', { interval: 500, rate: 1000, max: [300], lags: [1000] }, [150]],
    ['at an estimate of 100', { interval: 500, rate: 100, max: [100], lags: [5000] }, [50]],
    ['at an estimate of 50', { interval: 500, rate: 50, max: [100], lags: [4950] }, [25]],
    ['at an estimate of 20', { interval: 500, rate: 20, max: [100], lags: [4925] }, [10]],
  ])('%s', (_, { interval, rate, max, min = 0, lags }, expected) => {
    expect(
      batchLimits(
        lags.map((lag, index) => ({ lag, maxRate: max[index], minRate: min })),
        rate,
        interval,
      ),
    ).toEqual(expected)
  })

  it('except that what a maximum leaves unused goes to the others', () => {
    const demands = [
      { lag: 1e8, maxRate: 100, minRate: 0 },
      { lag: 3000, maxRate: 0, minRate: 0 },
      { lag: 1000, maxRate: 0, minRate: 0 },
    ]
    expect(batchLimits(demands, 1100, 1000)).toEqual([100, 750, 250])
  })

  it('except that a tiny share is one record, and a partition without a maximum is free beside one with', () => {
    const demand = (lag, maxRate = 0) => ({ lag, maxRate, minRate: 0 })
    expect(batchLimits([demand(1e9), demand(5)], 1000, 1000)).toEqual([999, 1])
    expect(batchLimits([demand(50, 10), demand(50)], undefined, 1000)).toEqual([10, Infinity])
  })
})

describe("the estimator gives Spark's rates", () => {
  function ratesFor(calls, settings) {
    const estimator = new PidEstimator(20, { proportional: 1, integral: 0, derivative: 0, minRate: 10, ...settings })
    return calls.map(([endedAt, size, processingMs, schedulingDelayMs]) =>
      estimator.update({ endedAt, size, processingMs, schedulingDelayMs }),
    )
  }
  const FIRST = [0, 10, 10, 0]

  it.each([
    ['from the second batch on', [[10, 10, 10, 0]], [1000]],
    [
      'but none when no time has passed',
      [
        [10, 10, 10, 0],
        [10, 10, 10, 0],
      ],
      [1000, undefined],
    ],
    [
      'but none without records',
      [
        [10, 0, 10, 0],
        [20, -10, 10, 0],
      ],
      [undefined, undefined],
    ],
    [
      'but none without processing time',
      [
        [10, 10, 0, 0],
        [20, 10, -10, 0],
      ],
      [undefined, undefined],
    ],
  ])('%s', (_, calls, expected) => {
    expect(ratesFor([FIRST, ...calls])).toEqual([undefined, ...expected])
  })

  it.each([
    ['never below the minimum', (i) => [20 * i, 1, 20, 100], 5, () => 5],
    ['for a job that speeds up', (i) => [20 * i, 20 * (i + 1), 20, 0], 10, (i) => 1000 * (i + 1)],
    ['for a job that slows down', (i) => [20 * i, 20 * (50 - i), 20, 0], 10, (i) => 1000 * (50 - i)],
  ])('%s', (_, call, minRate, rate) => {
    expect(ratesFor(numbers(0, 50).map(call), { integral: 1, minRate })).toEqual([
      undefined,
      ...numbers(1, 50).map(rate),
    ])
  })

  it('with all three terms', () => {
    // Speed falls from 1000 to 500: 1000 - 0.5 * 500 - 0.2 * (10 * 500 / 20) - 0.1 * (500 / 1).
    expect(ratesFor([FIRST, [1000, 10, 20, 10]], { proportional: 0.5, integral: 0.2, derivative: 0.1 })[1]).toBe(650)
  })
})

it('cuts a range into pieces that cover it exactly', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 0, max: 2 ** 50 }),
      fc.integer({ min: 0, max: 2 ** 40 }),
      fc.integer({ min: 1, max: 50 }),
      (offset, size, pieces) => {
        const ranges = rangesOf({ sources: [{ name: 'in', partitions: [{ offset, until: offset + size, pieces }] }] }, [
          'in',
        ])
        expect([offset, ...ranges.map(({ until }) => until)]).toEqual([
          ...ranges.map(({ from }) => from),
          offset + size,
        ])
        expect(ranges.filter(({ from, until }) => Math.abs(until - from - size / pieces) > 1)).toEqual([])
      },
    ),
  )
})

it('keeps the edges of pieces when data loss narrows their range', () => {
  const position = { offset: 0, until: 1000, pieces: 2 }
  const before = { name: 'in', partitions: [position] }
  const edges = (loss) =>
    rangesOf({ sources: [settleLosses(before, [{ position, ...loss }], { onDataLoss: 'Skip' }, { warn() {} })] }, [
      'in',
    ]).map(({ from, until }) => [from, until])
  expect(edges({ kind: 'AgedOut', start: 300 })).toEqual([
    [300, 500],
    [500, 1000],
  ])
  expect(edges({ kind: 'Truncated', end: 400 })).toEqual([
    [0, 400],
    [400, 400],
  ])
})

it('crosses a compacted stretch at a bounded pace, since a dense one may follow', async () => {
  const settings = { name: 'in', maxRate: [], minRate: [] }
  const backpressure = { enabled: true, initialRate: 1000, minRate: 100, proportional: 1, integral: 0, derivative: 0 }
  const planner = new Planner({ batchIntervalMs: 1000, backpressure }, [{ source: { settings }, holding: 'nothing' }])
  const range = { source: 'in', topic: 't', from: 0, until: 1e6 }
  for (const endedAt of [1, 2])
    planner.learn(new Map([[range, { records: 3, bytes: 30 }]]), { endedAt, processingMs: 10, schedulingDelayMs: 0 })
  const sources = [{ name: 'in', partitions: [{ topic: 't', partition: 0, offset: 0 }] }]
  const cuts = await planner.cuts({ sources }, new Map([['in', new Map([['t/0', 1e9]])]]), 2)
  expect([...cuts.values()]).toEqual([{ until: 2e6, pieces: 1 }])
})
