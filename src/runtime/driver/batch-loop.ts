import { MillraceError } from '../../common/errors.ts'
import { pause } from '../../common/time.ts'
import type { BatchPlan, Committed, Offsets, SourcePlan } from '../core/plan.ts'
import type { Driver } from './assemble.ts'
import { coresOf } from './placement/assignment.ts'
import { isResetDue } from './reset.ts'
import { BLOCKED_POLL_MS, hasExecutors } from './retries.ts'
import { COMMIT_DELAY_MS, flushSinks, runBatch, store, type Upcoming } from './run-batch.ts'
import { countProgress, hasRanges, observe } from './sources.ts'
import { holdsResults, isUpgradeDue, nextSlideWithData, willFire, windowReachMs } from './state/timers.ts'
import { takeOver } from './takeover.ts'

interface LoopOptions {
  untilCaughtUp?: boolean
  /** The first batch waits a moment for this many executors, so that it is spread over them. */
  expectedExecutors?: number
}

export type Ending = 'Stopped' | 'Completed'

/** Yields what the driver is to do next, and receives what is committed once that is done. */
export type Batches = AsyncGenerator<Upcoming, Upcoming & { ending: Ending }, Committed>

/** Between the ticks of a long interval, the sources are looked at this often, so that faults and lag show. */
const WATCH_MS = 4000
const STARTUP_WAIT_MS = 5000
/** Overdue slides keep the input waiting no longer than this, unless they are catching up quickly. */
const INPUT_WAIT_MS = 1000

/** Returns, with everything committed that has run, at `stop`, once caught up, or at the end of a bounded job. */
export async function runBatches(
  driver: Driver,
  { untilCaughtUp = false, expectedExecutors = 1 }: LoopOptions,
): Promise<Ending> {
  const { checkpoints, sources, pool, log, stop } = driver
  // A reset may have to wait for the batch that was in flight.
  do {
    if (!(await takeOver(driver))) return 'Stopped'
    const { committed, inFlight } = checkpoints.stored
    if (inFlight || !sources.haveEnded(committed)) await pool.awaitExecutors(expectedExecutors, STARTUP_WAIT_MS, stop)
    if (inFlight === undefined) break
    log.info({ batch: inFlight.id }, 'Running the batch that was in flight again')
    sources.assumeEnds(inFlight)
    countProgress(driver, { committed, inFlight })
    if (stop.aborted) return 'Stopped'
    const resumed = { committed, plan: sources.adopt(inFlight), isStored: true }
    if (!(await runBatch(driver, resumed, async (after) => ({ committed: after })))) return 'Stopped'
  } while (isResetDue(driver, checkpoints.stored.committed))
  return runAll(driver, ticks(driver, checkpoints.stored.committed, untilCaughtUp))
}

export async function runAll(driver: Driver, batches: Batches): Promise<Ending> {
  const next = async (committed: Committed): Promise<Upcoming & { ending?: Ending }> =>
    (await batches.next(committed)).value
  let upcoming: (Upcoming & { ending?: Ending }) | undefined = await next(driver.checkpoints.stored.committed)
  while (upcoming !== undefined) {
    if (upcoming.plan) {
      upcoming = await runBatch(driver, upcoming, next)
      continue
    }
    await store(driver, upcoming)
    if (upcoming.ending) {
      await flushSinks(driver)
      await driver.checkpoints.store({ committed: driver.commits.withoutFinished(driver.checkpoints.stored.committed) })
      return upcoming.ending
    }
    upcoming = await next(upcoming.committed)
  }
  return 'Stopped'
}

/** Decides which batches to run, and when. It stores nothing itself. */
async function* ticks(driver: Driver, start: Committed, untilCaughtUp: boolean): Batches {
  const { sources, clock, pool, progress, stop } = driver
  let committed = start
  while (!sources.haveEnded(committed)) {
    const dueAt = performance.now() + clock.delayMs()
    if (clock.delayMs() > COMMIT_DELAY_MS) yield { committed }
    while (dueAt - performance.now() > WATCH_MS + COMMIT_DELAY_MS && !stop.aborted) {
      if (hasExecutors(driver)) progress.enter('Running')
      await pause(WATCH_MS, stop)
      if (!stop.aborted) committed = yield { committed: await observe(driver, committed) }
    }
    await pause(Math.min(clock.delayMs(), Math.ceil(dueAt - performance.now())), stop)
    if (stop.aborted) return { committed, ending: 'Stopped' }
    committed = await observe(driver, committed)
    const { isReadable } = sources.latest
    if (hasExecutors(driver) && isReadable && !stop.aborted) {
      const time = clock.tick()
      committed = yield* overdueSlides(driver, committed, time, true)
      const batch = await planReading(driver, committed, time)
      if (!stop.aborted) committed = yield batch
      countProgress(driver, { committed })
    } else {
      yield { committed }
      await (isReadable ? pool.awaitExecutors(1, BLOCKED_POLL_MS, stop) : pause(BLOCKED_POLL_MS, stop))
    }
    if (untilCaughtUp && sources.hasCaughtUp(committed) && !sources.haveEnded(committed))
      return { committed, ending: 'Stopped' }
  }
  return yield* emptyWindows(driver, committed, () => clock.tick())
}

/** No more records will come, so what is still in windows fires now. */
export async function* emptyWindows(driver: Driver, start: Committed, tick: () => number): Batches {
  const { stop } = driver
  let committed = start
  if (holdsResults(committed)) {
    const time = tick()
    committed = yield* overdueSlides(driver, committed, time, false)
    if (!stop.aborted) committed = yield planBatch(driver, committed, { time, isFinal: true })
  }
  committed = yield* overdueSlides(driver, committed, Infinity, false)
  return { committed, ending: stop.aborted ? 'Stopped' : 'Completed' }
}

/**
 * Runs the skipped ticks before `time` at which a window holds data. They read nothing, so that records do not land in
 * windows of the past. But where slides take about as long as they are apart, the input would then wait ever longer.
 */
async function* overdueSlides(driver: Driver, start: Committed, time: number, mayRead: boolean) {
  const { program, progress, stop } = driver
  const reachMs = windowReachMs(program)
  let committed = start
  let lastRead = { at: performance.now(), time: committed.batch.time }
  let hasRead = false
  const nextSlide = () => nextSlideWithData(program, committed)
  for (
    let slide = nextSlide();
    slide < time && slide <= lastRead.time + reachMs && !stop.aborted;
    slide = nextSlide()
  ) {
    const waitedMs = performance.now() - lastRead.at
    if (mayRead && waitedMs > INPUT_WAIT_MS && slide - lastRead.time < 2 * waitedMs) {
      lastRead = { at: performance.now(), time: slide }
      hasRead = true
      progress.report('slides', SLIDES_OVERDUE, false)
      committed = (yield await planReading(driver, await observe(driver, committed), slide)) as Committed
    } else committed = (yield planBatch(driver, committed, { time: slide })) as Committed
  }
  if (!hasRead) progress.report('slides', undefined)
  return committed
}

const SLIDES_OVERDUE = new MillraceError(
  'SlidesOverdue',
  "A window's slides take longer than they are apart, so batch times fall behind the clock, and each window covers more than its length. Lengthen the slide, or speed up what follows the window.",
)

async function planReading(driver: Driver, committed: Committed, time: number): Promise<Upcoming> {
  const { program, planner, alignment, pool } = driver
  // A batch without records upgrades the state's layout first. Until then, items would still be routed in the old way.
  if (isUpgradeDue(program, committed)) return { ...planBatch(driver, committed, { time }), isStored: true }
  const cutsFor = (ends: Offsets) => planner.cuts(committed, ends, Math.max(coresOf(pool.available), 1))
  return planBatch(driver, committed, { time }, await alignment.plan(committed, time, cutsFor))
}

/** Without `ranges`, the batch reads nothing. */
export function planBatch(
  { program, code, sources, sinks, commits, settings }: Driver,
  committed: Committed,
  given: Pick<BatchPlan, 'time' | 'isFinal' | 'clockTime'>,
  ranges: readonly SourcePlan[] = committed.sources,
): Upcoming {
  const now = Date.now() - (Date.now() % settings.batchIntervalMs)
  const plan: BatchPlan = {
    id: committed.batch.id + 1,
    clockTime: now > given.time ? now : undefined,
    ...given,
    attempt: 0,
    ...code,
    sources: program.clocks.size > 0 ? sources.markBehind(ranges) : ranges,
  }
  const hasInput = ranges.some((source) => source.blocks || hasRanges(source))
  const isStored =
    hasInput ||
    plan.isFinal === true ||
    willFire(program, committed, plan) ||
    sinks.writeUnprompted(plan.time) ||
    commits.isDue(committed)
  return { committed, plan, isStored, isNew: true }
}
