import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { pause } from '../../../src/common/time.ts'
import { WorkQueue } from '../../../src/operator/queue.ts'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

/** Every pass takes 10 ms, and then does `finish`. */
function queueOf(finish = () => ({ kind: 'forget' })) {
  const passes = []
  const work = async (key) => {
    passes.push(key)
    await pause(10)
    return finish(key)
  }
  const queue = new WorkQueue({
    concurrency: 2,
    firstRetryMs: 1000,
    maxRetryMs: 4000,
    burst: 5,
    refillMs: 500,
    work,
    onError: () => {},
  })
  queue.start()
  return { queue, passes }
}

test('no more passes run at once than allowed, and a waiting key is held once', async () => {
  const { queue, passes } = queueOf()
  for (const key of 'abccdc') queue.add(key)
  await vi.advanceTimersByTimeAsync(5)
  expect(passes.join('')).toBe('ab')
  await vi.advanceTimersByTimeAsync(100)
  expect(passes.join('')).toBe('abcd')
})

test('a key that is added during its pass gets one more, afterwards', async () => {
  const { queue, passes } = queueOf()
  for (const key of 'aaab') queue.add(key)
  await vi.advanceTimersByTimeAsync(5)
  expect(passes.join('')).toBe('ab')
  await vi.advanceTimersByTimeAsync(100)
  expect(passes.join('')).toBe('aba')
})

test('a failing key backs off up to the bound, holds up no other, and is retried at once when it changes', async () => {
  const { queue, passes } = queueOf((key) => (key === 'x' ? Promise.reject(new Error('no')) : { kind: 'forget' }))
  queue.add('x')
  await vi.advanceTimersByTimeAsync(11_500)
  expect(passes.join('')).toBe('xxxxx')
  for (const key of 'ax') queue.add(key)
  await vi.advanceTimersByTimeAsync(5)
  expect(passes.join('')).toBe('xxxxxax')
})

test('a revisit comes once however often the key ran, and stopping leaves no timer', async () => {
  const { queue, passes } = queueOf(() => ({ kind: 'revisit', afterMs: 1000 }))
  for (let round = 0; round < 3; round++) {
    queue.add('a')
    await vi.advanceTimersByTimeAsync(100)
  }
  await vi.advanceTimersByTimeAsync(1000)
  expect(passes).toHaveLength(4)
  await queue.stop()
  expect(vi.getTimerCount()).toBe(0)
})

test('a key that never comes to rest is slowed down, and the others are not', async () => {
  const { queue, passes } = queueOf((key) => (key === 'x' ? { kind: 'revisit', afterMs: 0 } : { kind: 'forget' }))
  queue.add('x')
  await vi.advanceTimersByTimeAsync(5100)
  expect(passes).toHaveLength(5 + 10)
  queue.add('a')
  await vi.advanceTimersByTimeAsync(5)
  expect(passes.at(-1)).toBe('a')
})

test('keys that fail slowly leave places for the others', async () => {
  const { queue, passes } = queueOf(async (key) => {
    if (key === 'a') return { kind: 'forget' }
    await pause(10_000)
    throw new Error('timed out')
  })
  for (const key of 'xy') queue.add(key)
  await vi.advanceTimersByTimeAsync(12_000)
  queue.add('a')
  await vi.advanceTimersByTimeAsync(5)
  expect(passes.at(-1)).toBe('a')
})

test('a queue that has stopped does not start again', async () => {
  const { queue, passes } = queueOf()
  await queue.stop()
  queue.add('a')
  queue.start()
  await vi.advanceTimersByTimeAsync(100)
  expect(passes).toEqual([])
})
