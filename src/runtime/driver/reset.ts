// Carries out `spec.reset`, which moves a job's offsets or sends the job back to a savepoint.

import { describePartition, partitionKey } from '../../kafka/partitions.ts'
import type { ResetSettings } from '../../spec/settings.ts'
import { afterPlan, type Checkpoint, type Committed, restrictPlan } from '../core/plan.ts'
import { BAD_RECORDS } from '../core/skip-list.ts'
import { invalidReset } from '../core/source.ts'
import type { Driver } from './assemble.ts'
import { hasRanges } from './sources.ts'
import { emptied } from './state/coordinator.ts'
import { goBack } from './state/restore.ts'

/** The checkpoint remembers this many tokens, so that going back to an earlier manifest does not repeat its reset. */
const MAX_RESET_TOKENS = 100

export function isResetDue({ settings: { reset } }: Driver, { resets = [] }: Committed): boolean {
  return reset !== undefined && !resets.includes(reset.token)
}

/**
 * The token, the offsets and the state change in one checkpoint, and so in one write.
 *
 * A batch in flight loses its ranges of the partitions that move, since they may be what the reset is to get past. If
 * other ranges or state remain, some of their results may be written, under the batch's id. The checkpoint is then
 * returned with that smaller plan and without the token, and the reset is applied again once that has run.
 */
export async function applyReset(driver: Driver, checkpoint: Checkpoint): Promise<Checkpoint> {
  const { committed, inFlight } = checkpoint
  const reset = driver.settings.reset!
  // The checkpoint keeps the id and the time of a plan that is given up, since outputs may have marked both.
  const givenUp = inFlight && restrictPlan(inFlight, () => false)
  const idle = givenUp ? afterPlan(committed, givenUp) : committed
  const marked = { ...idle, resets: [...(committed.resets ?? []), reset.token].slice(-MAX_RESET_TOKENS) }
  if (reset.savepoint === undefined) return moveOffsets(driver, reset, checkpoint, marked)
  const restored = await goBack(driver, marked, reset.savepoint)
  if (inFlight) await driver.sinks.recover(committed, inFlight)
  return { committed: restored }
}

async function moveOffsets(
  { sources, sinks }: Driver,
  { to, state: choice, sources: names }: ResetSettings & { savepoint?: undefined },
  { committed, inFlight }: Checkpoint,
  idle: Committed,
): Promise<Checkpoint> {
  const holders = committed.state?.operators.filter(({ keys, lateUntil }) => keys > 0 || lateUntil !== undefined) ?? []
  if (choice === undefined && holders.length > 0)
    throw invalidReset(
      `the job holds the state ${holders.map(({ name }) => `"${name}"`).join(', ')}. Set state to Keep or Drop.`,
    )
  const positions = new Map(idle.sources.map((source) => [source.name, source]))
  const moved = new Map<string, Set<string>>()
  for (const [name, source] of sources.byName) {
    if (names?.includes(name) === false) continue
    const result = await source.move!(positions.get(name), to)
    positions.set(name, result.position)
    moved.set(name, result.moved)
  }
  for (const entry of to.kind === 'explicit' ? to.offsets : []) {
    if (moved.values().some((keys) => keys.has(partitionKey(entry)))) continue
    throw invalidReset(`"to" names ${describePartition(entry)}, which does not exist or is not read.`)
  }
  if (inFlight !== undefined) {
    const rest = restrictPlan(inFlight, (name, partition) => !moved.get(name)?.has(partitionKey(partition)))
    if (rest.sources.some(hasRanges) || (holders.length > 0 && choice === 'Keep')) return { committed, inFlight: rest }
    await sinks.recover(committed, inFlight)
  }
  const after = { ...idle, sources: [...positions.values()] }
  return { committed: choice === 'Drop' ? withoutState(after) : after }
}

function withoutState(committed: Committed): Committed {
  const counters = committed.counters?.filter(([name]) => name === BAD_RECORDS)
  return {
    ...committed,
    state: committed.state && emptied(committed.state),
    counters: counters?.length ? counters : undefined,
  }
}
