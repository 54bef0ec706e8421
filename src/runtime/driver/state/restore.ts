// Starting a job from a savepoint, and sending one back to it. The state is copied into the job's own log first, where it is
// on no chain until one write of the checkpoint names it together with the offsets.

import { MillraceError } from '../../../common/errors.ts'
import type { Committed, StatePosition } from '../../core/plan.ts'
import { copyState } from '../../state/copy.ts'
import type { Driver } from '../assemble.ts'
import { claimState } from './claims.ts'
import { emptied } from './coordinator.ts'
import { readingFrom, readSavepoint, type Savepoint } from './savepoint.ts'

/** Whether the job has stored nothing yet. */
export function isNewJob({ batch, sources, restoredFrom }: Committed): boolean {
  return batch.id === 0 && sources.length === 0 && restoredFrom === undefined
}

/** `spec.restoreFrom`. The job has an id of its own, and so its own markers and log. */
export async function fork(driver: Driver, committed: Committed, url: string): Promise<Committed> {
  const { settings, stateLocation, stop } = driver
  const savepoint = await readSavepoint(url, stateLocation, stop)
  const { groupIds, stateTopic } = savepoint.origin
  const refuse = (what: string, advice: string) =>
    new MillraceError(
      'ForkSharesOrigin',
      `spec.restoreFrom: this job would use ${what} of the job that ${url} was taken of. ${advice}`,
    )
  const shared = settings.groupIds?.find((groupId) => groupIds.includes(groupId))
  if (shared !== undefined)
    throw refuse(
      `the consumer group ${shared}`,
      'Give it another name or group.id. If it takes the place of that job, use spec.reset.savepoint.',
    )
  if (stateTopic !== undefined && stateTopic === settings.state.topic)
    throw refuse(`the state topic ${stateTopic}`, 'Give it another spec.state.topic.')
  // A manifest that was copied from the origin may still have its last reset, which would undo this at once.
  if (settings.reset)
    driver.progress.warn(
      'spec.reset is passed over, since the job starts from spec.restoreFrom. A new token carries it out.',
    )
  return {
    ...(await takeFrom(driver, committed, savepoint)),
    batch: savepoint.checkpoint.committed.batch,
    resets: settings.reset && [settings.reset.token],
    restoredFrom: url,
  }
}

/** `spec.reset.savepoint`. Batch ids, slots and tokens stay the job's, or its own markers would silence it. */
export async function goBack(driver: Driver, committed: Committed, url: string): Promise<Committed> {
  const savepoint = await readSavepoint(url, driver.stateLocation, driver.stop)
  const time = Math.max(committed.batch.time, savepoint.checkpoint.committed.batch.time)
  return { ...(await takeFrom(driver, committed, savepoint)), batch: { ...committed.batch, time } }
}

async function takeFrom(driver: Driver, committed: Committed, savepoint: Savepoint): Promise<Committed> {
  const { sources, counters, keyGroups: savedGroups } = savepoint.checkpoint.committed
  const { keyGroups = savedGroups } = driver.settings.state
  const logOf = (name: string) => committed.sources.find((source) => source.name === name)?.log
  // Without its offsets, a source would start at `latest`, and skip its backlog.
  const added = committed.sources.filter(({ name }) => !sources.some((source) => source.name === name))
  for (const { name } of added)
    driver.progress.warn(`The savepoint has no offsets for the source "${name}", which stays where it is.`)
  return {
    ...committed,
    sources: [...sources.map((source) => ({ ...source, log: logOf(source.name) })), ...added],
    counters,
    recent: undefined,
    keyGroups,
    state: await copyIn(driver, committed.state, savepoint, keyGroups === savedGroups ? undefined : keyGroups),
  }
}

async function copyIn(
  driver: Driver,
  own: StatePosition | undefined,
  savepoint: Savepoint,
  keyGroups: number | undefined,
): Promise<StatePosition | undefined> {
  const { program, settings, stateLocation, claimed, limits, stop } = driver
  const { job, committed } = savepoint.checkpoint
  if (!committed.state?.operators.length) return own && emptied(own)
  const saved = keyGroups === undefined ? committed.state : regroupable(driver, committed.state)
  // Code that cannot take the state is refused before anything has changed.
  claimState(saved, program, settings.state.allowDrop)
  const { log, starts } =
    own && !(await driver.state.hasMoved(own))
      ? { log: own.log, starts: own.shards.map(({ until }) => until) }
      : await stateLocation.create()
  const target = { job: claimed.job.id, log: stateLocation.open(log), starts, keyGroups }
  const copy = await readingFrom(
    savepoint,
    copyState({ job: job.id, log: savepoint.log, state: saved }, target, limits, stop),
  )
  return { ...saved, ...copy, log, nextTable: Math.max(saved.nextTable, own?.nextTable ?? 0) }
}

/** A window on batch time keeps each group's items together, and not under their keys. */
function regroupable({ program, settings }: Driver, saved: StatePosition): StatePosition {
  const isByKey = (name: string) =>
    program.stateful.some(({ state }) => state.name === name && state.windowMs === undefined)
  const isInCode = (name: string) => program.stateful.some(({ state }) => state.name === name)
  const mayGo = ({ name, keys }: { name: string; keys: number }) =>
    keys === 0 || settings.state.allowDrop.includes(name)
  const stuck = saved.operators.find(
    (operator) => isInCode(operator.name) && !isByKey(operator.name) && !mayGo(operator),
  )
  if (stuck === undefined)
    return { ...saved, operators: saved.operators.filter((operator) => isByKey(operator.name) || !mayGo(operator)) }
  const message = `spec.state.keyGroups differs from the savepoint's, and "${stuck.name}" is a window on batch time, whose state cannot be dealt out anew. List it in spec.state.allowDrop to start it empty.`
  throw new MillraceError('KeyGroupsChanged', message)
}
