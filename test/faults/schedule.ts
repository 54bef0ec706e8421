import fc from 'fast-check'
import { FAULTS } from './faults.ts'

const STORES = ['ConfigMap', 'Kafka', 'Postgres', 'Redis', 'ZooKeeper']
const RECEIVERS = [
  undefined,
  undefined,
  undefined,
  { count: 2 },
  undefined,
  undefined,
  { count: 2, writeAheadLog: true },
]

/** Neighbouring seeds differ in all three, and 105 in a row have every combination. */
export const setupOf = (seed) => ({
  store: STORES[seed % STORES.length],
  state: ['Folder', 'S3', 'Kafka'][seed % 3],
  receiver: RECEIVERS[seed % RECEIVERS.length],
})

const ALL = Object.entries(FAULTS).flatMap(([target, faults]) =>
  Object.entries(faults).map(([name, inflict]) => ({ target, name, inflict })),
)

const between = (min, max) => fc.noBias(fc.integer({ min, max }))
const draw = fc.record({
  place: between(0, 1e9),
  choice: between(0, 1e9),
  delayMs: between(0, 400),
  aloofness: between(0, 9),
  // Some outlast the 10 s after which a silent process counts as gone.
  lastsMs: fc.tuple(between(0, 4), between(200, 4000)).map(([number, ms]) => (number === 0 ? 11_000 + ms : ms)),
})

/** Every fault once, in steps. The faults of one step overlap, and have different targets. Seeds differ in how many overlap. */
export function scheduleOf(seed) {
  const [draws] = fc.sample(fc.noBias(fc.tuple(...ALL.map(() => draw))), { seed, numRuns: 1 })
  const tenthsThatJoin = [10, 5, 10, 8][seed % 4]
  const steps = []
  for (const fault of ALL.map((each, at) => ({ ...each, ...draws[at] })).sort((a, b) => a.place - b.place)) {
    const last = steps.at(-1)
    const joins = fault.aloofness < tenthsThatJoin
    if (joins && last?.every(({ target }) => target !== fault.target)) last.push(fault)
    else steps.push([fault])
  }
  return steps
}
