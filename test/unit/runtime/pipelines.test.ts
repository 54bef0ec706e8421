import fc from 'fast-check'
import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { INTERVAL_MS, nodesOf, pipelines } from '../../support/pipelines.ts'
import { Simulation } from '../../support/simulation.ts'

beforeEach(() => void vi.useFakeTimers({ now: 1_800_000_000_000 }))
afterEach(() => void vi.useRealTimers())

const SOURCES = ['left', 'right']
const pair = fc.tuple(fc.constantFrom('a', 'b', 'c', 'd'), fc.nat(9))
const kind = fc.constantFrom(
  'produce',
  'produce',
  'produce',
  'produce',
  'kill',
  'outage',
  'rival',
  'stop',
  'lose executor',
  'scale',
)
const events = fc
  .array(
    fc.record({ wait: fc.nat(300), kind, number: fc.nat(11), values: fc.array(pair, { minLength: 1, maxLength: 5 }) }),
    { minLength: 10, maxLength: 24 },
  )
  // Numbers drift upwards, so that event time moves on.
  .map((all) => all.map((event, index) => ({ ...event, values: event.values.map(([key, n]) => [key, n + index]) })))
const storeFaults = fc.array(fc.constantFrom(undefined, undefined, undefined, 'request lost', 'answer lost'), {
  maxLength: 12,
})

const inOrder = (pairs) => pairs.map(String).sort((a, b) => a.localeCompare(b))

/** The batches that count, from the checkpoints alone: each one's time, and its records by source and partition. */
function committedBatches({ history, sources }) {
  const checkpoints = [
    ...new Map(history.toReversed().map((checkpoint) => [checkpoint.batch.id, checkpoint])).values(),
  ].reverse()
  const offset = (checkpoint, name, partition) =>
    checkpoint?.sources.find((source) => source.name === name)?.topics[0].offsets[partition] ?? 0
  return checkpoints.slice(1).map((checkpoint, index) => {
    const between = ({ name, partitions }) =>
      partitions.map((records, partition) =>
        records.slice(offset(checkpoints[index], name, partition), offset(checkpoint, name, partition)),
      )
    return { ...checkpoint.batch, records: Object.fromEntries(sources.map((source) => [source.name, between(source)])) }
  })
}

/** No slide at which a window held data was passed over, unless its input has items without any records. */
function expectNoSlideSkipped(pipeline, past) {
  for (const { inputs, length, slide } of nodesOf(pipeline).filter((node) => node.length)) {
    for (const [index, { time }] of past.slice(0, -1).entries()) {
      const skipped = (Math.floor(time / (slide * INTERVAL_MS)) + 1) * slide * INTERVAL_MS
      if (
        skipped >= past[index + 1].time ||
        nodesOf(inputs[0]).some((node) => /^(count|inverse|updateState|mapWithState)/.test(String(node)))
      )
        continue
      expect(
        past.flatMap((batch, at) =>
          at <= index && batch.time > skipped - length * INTERVAL_MS ? inputs[0].model(past, at) : [],
        ),
      ).toEqual([])
    }
  }
}

it('random pipelines match a naive model through crashes, outages, rivals and any number of executors', {
  timeout: 3_600_000,
}, async () => {
  let compared = 0
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }).chain(pipelines),
      events,
      storeFaults,
      async (pipeline, script, faults) => {
        const outputs = []
        const build = ({ source }) =>
          pipeline.stream(source).foreachBatch(async (batch) => {
            const isEmpty = batch.offsetRanges.every((range) => range.fromOffset === range.untilOffset)
            outputs.push({ id: batch.id, time: batch.time, isEmpty, items: await batch.collect() })
          })
        const simulation = new Simulation({ build, intervalMs: INTERVAL_MS, sources: SOURCES, storeFaults: faults })
        await simulation.play(script, 2000)
        expect(simulation.failures).toEqual([])

        const past = committedBatches(simulation)
        const nothing = Object.fromEntries(SOURCES.map((name) => [name, [[], []]]))
        for (const { id, time, isEmpty, items } of outputs) {
          // A batch without records need not have been committed. Either way it follows the batch before its id.
          const own = isEmpty ? [...past.slice(0, id - 1), { time, records: nothing }] : past
          expect(inOrder(items), `batch ${id} at ${time}`).toEqual(inOrder(pipeline.model(own, id - 1)))
          compared += items.length
        }
        expect(
          past.filter((batch) => pipeline.isDue(batch) && !outputs.some(({ time }) => time === batch.time)),
        ).toEqual([])
        expectNoSlideSkipped(pipeline, past)
      },
    ),
    { numRuns: Number(process.env.RUNS ?? 60), endOnFailure: true },
  )
  expect(compared).toBeGreaterThan(1000)
})
