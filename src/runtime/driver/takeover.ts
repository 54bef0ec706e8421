// What a driver does between claiming the checkpoint and its first batch.

import { MillraceError } from '../../common/errors.ts'
import type { Checkpoint, Committed } from '../core/plan.ts'
import type { Driver } from './assemble.ts'
import { applyReset, isResetDue } from './reset.ts'
import { afterCommit, store } from './run-batch.ts'
import { observe } from './sources.ts'
import { fork, isNewJob } from './state/restore.ts'

/** Leaves the store with a checkpoint that this code can go on from. False if stopped first. */
export async function takeOver(driver: Driver): Promise<boolean> {
  const { checkpoints, sources, state, progress, log, stop } = driver
  const change = (area: 'sources' | 'state' | 'batch', work: (before: Checkpoint) => Promise<Checkpoint>) =>
    progress.retrying(area, stop, async () => store(driver, await work(checkpoints.stored)))
  await afterCommit(driver)
  if (!(await progress.retrying('sources', stop, () => sources.open()))) return false
  const { restoreFrom } = driver.settings
  if (restoreFrom !== undefined && isNewJob(checkpoints.stored.committed)) {
    if (!(await change('state', async ({ committed }) => ({ committed: await fork(driver, committed, restoreFrom) }))))
      return false
    log.info({ savepoint: restoreFrom }, 'Started from a savepoint')
  } else if (restoreFrom !== undefined && restoreFrom !== checkpoints.stored.committed.restoredFrom) {
    progress.warn(
      'spec.restoreFrom has no effect, since the job has a checkpoint. To go back to a savepoint, use spec.reset.',
    )
  }
  // A reset comes before the sources are observed, since the stored offsets may be ones that fail the job.
  if (isResetDue(driver, checkpoints.stored.committed)) {
    if (!(await change('sources', (before) => applyReset(driver, before)))) return false
    const { committed } = checkpoints.stored
    if (!isResetDue(driver, committed)) log.info({ token: committed.resets?.at(-1) }, 'Reset the offsets')
  }
  // Start offsets are stored before anything else, so that `latest` keeps its meaning while executors start.
  if (checkpoints.stored.inFlight === undefined)
    await store(driver, { committed: await observe(driver, checkpoints.stored.committed) })
  // Code that may not take the batch over must be refused before it drops any state.
  let adopted = checkpoints.stored
  const adopt = async () => (adopted = await adoptPlan(driver, await catchUpWithMarkers(driver)))
  if (!(await progress.retrying('batch', stop, adopt))) return false
  return change('state', async () => ({ ...adopted, committed: await state.open(withKeyGroups(driver, adopted)) }))
}

/** Keys are routed by the number of groups, so that can change only while nothing depends on it. */
function withKeyGroups({ settings }: Driver, { committed, inFlight }: Checkpoint): Committed {
  const { keyGroups = committed.keyGroups } = settings.state
  if (keyGroups === committed.keyGroups) return committed
  if (inFlight === undefined && !committed.state?.operators.some(({ keys }) => keys > 0))
    return { ...committed, keyGroups, state: committed.state && { ...committed.state, heads: {} } }
  const advice = inFlight
    ? 'Run the job with the old number until it has committed its batch.'
    : 'Take a savepoint with the old number, and set spec.reset.savepoint along with the new one.'
  throw new MillraceError(
    'KeyGroupsChanged',
    `The job has ${committed.keyGroups} key groups, and spec.state.keyGroups is ${keyGroups}. ${advice}`,
  )
}

/** A checkpoint that has gone back would use batch ids again, whose markers would silence other records. */
async function catchUpWithMarkers({ checkpoints, sinks, settings, code, epoch }: Driver): Promise<Checkpoint> {
  const { committed, inFlight } = checkpoints.stored
  const known = inFlight?.id ?? committed.batch.id
  // The driver of epoch 1 has created the checkpoint, so no output can have a marker of this job yet.
  const last = epoch === 1 ? undefined : await sinks.lastMarked(known + 1)
  if (last === undefined) return checkpoints.stored
  if (settings.acceptRepeatOfBatch === last)
    return {
      committed: { ...committed, batch: { ...committed.batch, id: last } },
      inFlight: inFlight && { ...inFlight, id: last + 1, ...code },
    }
  const message = `The job's outputs have written batch ${last}, and its checkpoint knows only of ${known}: it was restored, or its store has lost writes. Restore a later one, or set spec.checkpoint.acceptRepeatOfBatch to ${last} to write the records since then again.`
  throw new MillraceError('CheckpointBehind', message)
}

/**
 * Makes an earlier driver's plan this one's. New code may route items differently, so it must not skip the parts that
 * old code has marked: it would lose some items and repeat others.
 */
async function adoptPlan({ sinks, settings, code }: Driver, checkpoint: Checkpoint): Promise<Checkpoint> {
  const { committed, inFlight: plan } = checkpoint
  if (plan === undefined) return checkpoint
  const { codeHash, environmentHash = code.environmentHash, outputs = [] } = plan
  const isSame =
    codeHash === code.codeHash &&
    environmentHash === code.environmentHash &&
    outputs.every((name) => code.outputs?.includes(name))
  const written = isSame ? [] : await sinks.partlyWritten(committed, plan)
  if (written.length === 0) return { committed, inFlight: { ...plan, ...code } }
  // The batch gets a new id but keeps its time, at which a window may fire.
  if (settings.acceptRepeatOfBatch === plan.id) return { committed, inFlight: { ...plan, id: plan.id + 1, ...code } }
  const message = `The code, its args, env, packages or ownTopicPrefix have changed, and the old version may have written part of batch ${plan.id} to ${written.join(', ')}. Run the old version until it has committed that batch, or set spec.checkpoint.acceptRepeatOfBatch to ${plan.id} to write all of it again.`
  throw new MillraceError('BatchPartlyWritten', message)
}
