// Finds a poison pill, which is a record that kills or hangs its executor. It runs ever smaller ranges, with outputs and
// state writes off.

import { MillraceError } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'
import { describePartition } from '../../kafka/partitions.ts'
import { type BatchPlan, type Committed, rangesOf } from '../core/plan.ts'
import { EMPTY_SKIP_LIST, withRound } from '../core/skip-list.ts'
import type { SourceRange } from '../core/source.ts'
import type { Driver } from './assemble.ts'
import { BadRecordsFound } from './bad-records.ts'

/** How far each kind of crash counts toward a search. An executor may be lost for many reasons; a core dies of its work. */
export const CRASH_WEIGHTS: Partial<Record<FailureCode, number>> = { ExecutorLost: 1, CoreCrashed: 3 }
const SEARCH_AT = 3
const RESTART_WAIT_MS = 600_000
/** Only a probe that crashes costs a restart, so it pays to cut finely. */
const FAN_OUT = 64
const MAX_CONTROLS = 3

export const isSearchDue = ({ crashes = 0 }: BatchPlan) => crashes >= SEARCH_AT

/** Takes the search one level further. Each level is stored, so a driver that restarts does not begin again. */
export async function narrowSearch(driver: Driver, committed: Committed, plan: BatchPlan): Promise<BatchPlan> {
  const { checkpoints, program, settings, log, stop } = driver
  const ended = { ...plan, crashes: undefined, suspicion: undefined }
  const crashIn = (ranges: SourceRange[]) => dryRun(driver, committed, plan, ranges)
  await checkpoints.store({ committed, inFlight: plan })
  const ranges = rangesOf(plan, program.sources)
  for (const probe of probesFor(ranges, plan.suspicion)) {
    const crash = await crashIn([probe])
    if (stop.aborted) return plan
    if (crash === undefined) continue
    const { source, index: range, topic, partition, from, until } = probe
    log.warn({ source, topic, partition, from, until }, 'Looking for a record that costs its executor')
    // A record is blamed only if it crashes twice and another record does not, since a service that hangs does so for
    // all.
    const isSecondTime = plan.suspicion?.from === from && plan.suspicion.until === until && until - from === 1
    if (!isSecondTime) return { ...plan, suspicion: { source, range, from, until } }
    let survives = false
    for (const control of controlsFor(ranges, probe)) survives ||= (await crashIn(control)) === undefined
    // Two executors in a row may be lost for other reasons, so the record must then crash once more, after the control.
    const isGuilty = survives && (crash.code !== 'ExecutorLost' || (await crashIn([probe])) !== undefined)
    if (stop.aborted) return plan
    if (!isGuilty) break
    const failed = { source, range, from, until, error: crash.message }
    if (settings.onRecordError.isTolerant)
      return { ...ended, skipList: withRound(plan.skipList ?? EMPTY_SKIP_LIST, [failed]) }
    throw new MillraceError(
      'RecordKillsExecutor',
      `The record at ${describePartition(probe)}, offset ${from} costs its executor each time. ${crash.message} Mend the code, or set spec.onRecordError.`,
    )
  }
  return ended
}

/** Returns the crash, if there is one. */
async function dryRun({ pool, scheduler, stop }: Driver, committed: Committed, plan: BatchPlan, only: SourceRange[]) {
  do await pool.awaitExecutors(1, RESTART_WAIT_MS, stop)
  while (pool.available.length === 0 && !stop.aborted)
  if (stop.aborted) return undefined
  try {
    await pool.employ(async (executors) => {
      const attempt = scheduler.begin(committed, plan, executors, { only })
      await attempt.runStages().finally(() => attempt.end())
    })
    return undefined
  } catch (error) {
    if (error instanceof BadRecordsFound) return undefined
    if (!(error instanceof MillraceError) || CRASH_WEIGHTS[error.code] === undefined) throw error
    return error
  }
}

/** What to try next, one after another: each whole range at first, and then the pieces of the one that crashed. */
function probesFor(ranges: readonly SourceRange[], suspicion: BatchPlan['suspicion']): SourceRange[] {
  const readable = ranges.filter(({ from, until }) => until > from)
  const range = readable.find(({ source, index }) => source === suspicion?.source && index === suspicion.range)
  if (suspicion === undefined || range === undefined) return readable.length === 1 ? piecesOf(readable[0]!) : readable
  return piecesOf({
    ...range,
    from: Math.max(suspicion.from, range.from),
    until: Math.min(suspicion.until, range.until),
  })
}

/** Other records of the suspect's source, each to be run alone. Where there are none, a run without records. */
function controlsFor(ranges: readonly SourceRange[], suspect: SourceRange): SourceRange[][] {
  const others = ranges
    .filter(({ source, from, until }) => source === suspect.source && until > from)
    .flatMap((range) =>
      [...new Set([range.from, range.until - 1])].map((from) => ({ ...range, from, until: from + 1 })),
    )
    .filter(({ index, from }) => index !== suspect.index || from !== suspect.from)
  return others.length === 0 ? [[]] : others.slice(0, MAX_CONTROLS).map((range) => [range])
}

function piecesOf(range: SourceRange): SourceRange[] {
  const size = Math.ceil((range.until - range.from) / FAN_OUT)
  const pieces: SourceRange[] = []
  for (let from = range.from; from < range.until; from += size)
    pieces.push({ ...range, from, until: Math.min(from + size, range.until) })
  return pieces
}
