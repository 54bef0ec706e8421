// The batch protocol: how a batch is committed, so that a crash at any point loses nothing.
//
// The obvious design reads what has arrived, writes it, and then stores the offsets. After a crash it reads more than
// before, so no output could tell which of the records it has already written. Here the plan is stored first. From then on
// a batch id means the same ranges, for every driver, and outputs can mark their parts with it.
//
// That would take two writes for each batch. So the commit waits a moment for the next plan, and one write stores both.
// Every write is a compare-and-set, which a driver that has been replaced loses. Nothing outside follows from a write
// until the store is known to hold it. docs/architecture.md numbers the steps alike, and says what follows each fault.

import { isRetriable } from '../../common/errors.ts'
import { settlesWithin } from '../../common/time.ts'
import type { BatchPlan, Checkpoint, Committed } from '../core/plan.ts'
import type { Driver } from './assemble.ts'
import { isCarrying } from './commits.ts'
import { Attempts } from './retries.ts'

/** What the driver is to do next. Without a plan, it only stores what is committed. */
export interface Upcoming {
  readonly committed: Committed
  readonly plan?: BatchPlan
  /** False for a tick at which nothing is expected to happen. Its plan is not stored, and it is committed only if something does. */
  readonly isStored?: boolean
  /** This driver has made the plan, and has not run it yet. */
  readonly isNew?: boolean
}

/** A commit waits this long at most for the next plan. */
export const COMMIT_DELAY_MS = 1000
/** That plan is due within the delay above, and Kafka gets this much more to list its offsets. */
const SLOW_LISTING_MS = 250

/** Returns what `planNext` gave, once the batch is committed. Undefined if the driver was stopped, and the plan stays in flight. */
export async function runBatch<Next extends Upcoming>(
  driver: Driver,
  batch: Upcoming,
  planNext: (committed: Committed) => Promise<Next>,
): Promise<Next | undefined> {
  const { checkpoints, sinks, scheduler, observer } = driver
  if (hasGivenUpCommit(driver)) return undefined
  const attempts = new Attempts(driver, batch)

  const result = await attempts.untilOneSucceeds(async ({ committed, plan, isStored }, executors, options) => {
    // 1. Plan. As a rule, step 5 of the batch before has stored it already.
    await checkpoints.store(checkpointOf({ committed, plan, isStored }))
    const fenced = isStored ? await sinks.prepare(committed, plan, executors) : undefined
    return observer.watch(plan, isStored, async (trace) => {
      const attempt = scheduler.begin(committed, plan, executors, { ...options, isStored, fenced, trace })
      try {
        // 2. Run, and 3. Output, on the executors.
        await attempt.runStages()
        // 4. State. It comes before the driver's outputs, so that a fault in the log does not make those repeat.
        await attempt.logState()
        return await attempt.finishOutputs()
      } finally {
        await attempt.end()
      }
    })
  })
  if (result === undefined) return undefined

  // 5. Commit, in one write with the next plan if that comes soon enough.
  const next = planNext(result.committed)
  const joined = (await settlesWithin(next, COMMIT_DELAY_MS + SLOW_LISTING_MS))
    ? await next.catch(() => undefined)
    : undefined
  await checkpoints.store(checkpointOf(joined ?? result))

  // 6. Mirror, and tell everyone else who waits for the commit.
  await afterCommit(driver, result.records)
  return next
}

function checkpointOf({ committed, plan, isStored }: Upcoming): Checkpoint {
  return { committed, inFlight: isStored ? plan : undefined }
}

/** Stores a change that no batch has made, such as start offsets. */
export async function store(driver: Driver, checkpoint: Checkpoint): Promise<void> {
  await driver.checkpoints.store(checkpoint)
  await afterCommit(driver)
}

/** `records` are those of the batch that has just been committed, if one has. */
export async function afterCommit(driver: Driver, records?: number): Promise<void> {
  const { checkpoints, mirror, sources, state, commits, observer, progress } = driver
  const stored = checkpoints.takeNews()
  if (stored !== undefined) {
    mirror?.update(stored.committed)
    sources.onStored(stored)
    state.onStored(stored.committed)
    observer.onStored(stored.committed)
    progress.noteCommitted(stored.committed, records)
  }
  const { committed } = checkpoints.stored
  if (!commits.hasPending(committed)) return
  // A driver that is stopping still tries once. Whatever is left stays in the checkpoint for the next.
  await commits.commit(committed).catch(() => progress.retrying('batch', driver.stop, () => commits.commit(committed)))
}

/** For a driver that ends between batches: has the sinks finish the work that they carry from batch to batch. */
export async function flushSinks(driver: Driver): Promise<void> {
  const { checkpoints, commits, progress, stop } = driver
  const step = async () => store(driver, { committed: await commits.flush(checkpoints.stored.committed) })
  while (isCarrying(checkpoints.stored.committed) && !hasGivenUpCommit(driver)) {
    const isDone = await step().then(
      () => true,
      (error: Error) => (isRetriable(error) ? progress.retrying('batch', stop, step) : Promise.reject(error)),
    )
    if (!isDone) return
  }
}

/** A stopping driver leaves a commit that fails to the next one. Another `finish` would replace it in the checkpoint. */
function hasGivenUpCommit({ commits, checkpoints, stop }: Driver): boolean {
  return stop.aborted && commits.hasPending(checkpoints.stored.committed)
}
