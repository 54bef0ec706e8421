import { expect, test } from 'vitest'
import { timestamp } from '../../../src/common/time.ts'
import { autoscale } from '../../../src/operator/scaling.ts'

const specOf = (settings) => ({ sources: [{}], executors: { autoscale: { maxReplicas: 16, ...settings } } })

/** A job whose executors take 1,000 records a second each, looked at every 5 s. Returns its sizes over time. */
function simulate(settings, inputAt, seconds, partitions = 64) {
  const history = []
  let [decision, lag, idleSince] = [undefined, 0, undefined]
  for (let second = 0; second < seconds; second += 5) {
    const executors = decision?.replicas ?? 1
    lag += inputAt(second) * 5
    const rate = Math.min(lag / 5, executors * 1000)
    lag -= rate * 5
    idleSince = lag + rate > 0 ? undefined : (idleSince ?? timestamp(second * 1000))
    const state = executors > 0 ? 'Running' : 'Blocked'
    const progress = {
      batchId: second,
      state,
      executors,
      lag,
      rate,
      load: executors && rate / executors / 10,
      partitions,
      idleSince,
    }
    decision = autoscale(specOf(settings), decision, progress, second * 1000).decision
    if (decision.replicas !== history.at(-1)?.replicas) history.push({ second, replicas: decision.replicas })
  }
  return { sizes: history.map(({ replicas }) => replicas), history, lag }
}

test('it rises no faster than its cooldown, catches up, and settles at the target load', () => {
  const { history, sizes, lag } = simulate({}, () => 5000, 3600)
  expect([sizes.at(-1), lag]).toEqual([8, 0])
  expect(history.at(-1).second).toBeLessThan(900)
  for (const [index, { second, replicas }] of history.slice(1).entries()) {
    expect(second - history[index].second).toBeGreaterThanOrEqual(replicas > sizes[index] ? 30 : 300)
    expect(replicas).toBeLessThanOrEqual(2 * sizes[index])
  }
})

test('a lull that is shorter than the cooldown removes nothing', () => {
  const { history } = simulate({}, (second) => (second > 1000 && second % 400 < 200 ? 100 : 2600), 4000)
  expect(history.filter(({ second }) => second > 1000)).toEqual([])
})

test('it goes to zero only when idle and allowed, and wakes at once', () => {
  const input = (second) => (second < 60 || second >= 1000 ? 10 : 0)
  expect(simulate({}, input, 1100).sizes).toEqual([1])
  expect(simulate({ minReplicas: 0 }, () => 1, 1100).sizes).toEqual([1])
  expect(simulate({ minReplicas: 0 }, input, 1100).history).toEqual([
    { second: 0, replicas: 1 },
    { second: 360, replicas: 0 },
    { second: 1000, replicas: 1 },
  ])
})

test('it stays within its bounds, and adds no executor that would have no partition', () => {
  expect(simulate({ minReplicas: 2, maxReplicas: 3 }, () => 9000, 600).sizes).toEqual([2, 3])
  expect(simulate({}, () => 9000, 600, 4).sizes.at(-1)).toBe(4)
})

test('a job that is held up is left as it is', () => {
  const before = { replicas: 4, lastScaleTime: timestamp(0), surplusSince: timestamp(0) }
  const progress = { state: 'Blocked', executors: 4, lag: 1e9, rate: 0, load: 0, partitions: 64 }
  expect(autoscale(specOf(), before, progress, 1e9).decision).toEqual({ ...before, surplusSince: undefined })
})

test('one slow batch of a long interval causes one rise', () => {
  const figures = { state: 'Running', batchId: 7, lag: 0, rate: 100, load: 85, partitions: 64 }
  const first = autoscale(specOf(), { replicas: 4, lastScaleTime: timestamp(0) }, { ...figures, executors: 4 }, 1e6)
  const second = autoscale(specOf(), first.decision, { ...figures, executors: 5 }, 2e6)
  expect([first.decision.replicas, second.decision.replicas]).toEqual([5, 5])
})

test('it comes down from a size that the cluster has no room for', () => {
  const before = { replicas: 8, lastScaleTime: timestamp(0), surplusSince: timestamp(0) }
  const progress = { state: 'Running', executors: 6, lag: 0, rate: 0, load: 0, partitions: 64 }
  expect(autoscale(specOf(), before, progress, 1e6).decision.replicas).toBe(4)
})
