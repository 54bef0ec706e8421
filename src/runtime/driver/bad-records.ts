// The driver's watch over the share of records that are set aside. `core/skip-list.ts` explains how they are.

import { MillraceError } from '../../common/errors.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { BatchPlan, Committed } from '../core/plan.ts'
import type { Part } from '../core/sink.ts'
import { entriesOf, type Failed } from '../core/skip-list.ts'
import type { TaskSummary } from '../rpc/messages.ts'

/** The attempt must be made again without these. */
export class BadRecordsFound extends Error {
  readonly count: number
  readonly first: Failed
  /** Undefined if a task has found more than a plan can list. */
  readonly failures: Failed[] | undefined
  readonly written: Part[]
  /** How many the attempt has read. */
  readonly records: number
  readonly clocks: BatchPlan['clocks']

  constructor(
    reports: readonly NonNullable<TaskSummary['failures']>[],
    written: Part[],
    records: number,
    clocks: BatchPlan['clocks'],
  ) {
    super('The batch has bad records.')
    this.count = reports.reduce((total, { count }) => total + count, 0)
    this.first = reports[0]!.first
    this.failures = reports.every(({ list }) => list) ? reports.flatMap(({ list }) => entriesOf(list!)) : undefined
    this.written = written
    this.records = records
    this.clocks = clocks
  }
}

type Tally = NonNullable<Committed['recent']>
type Policy = JobSettings['onRecordError']

/** A batch is judged together with this many records before it, and as if there were at least the second number in all. */
const RECENT_RECORDS = 1000
const MIN_RECORDS = 100

const percentOf = ({ records, bad }: Tally) => Math.min((100 * bad) / Math.max(records, MIN_RECORDS), 100)

function withRecent({ recent = { records: 0, bad: 0 } }: Committed, batch: Tally): Tally {
  return { records: recent.records + batch.records, bad: recent.bad + batch.bad }
}

export function checkBadShare(
  committed: Committed,
  batch: Tally,
  { maxPercent = 100 }: Policy,
  example?: string,
): void {
  const percent = percentOf(withRecent(committed, batch))
  if (batch.bad === 0 || percent <= maxPercent) return
  const message = `${Number(percent.toPrecision(3))}% of the recent records are bad, which is above spec.onRecordError.maxPercent. The job stops, so that they are not dropped. Mend the code or the format, or raise maxPercent.`
  throw new MillraceError('TooManyBadRecords', example ? `${message} The first: ${example}` : message)
}

/** Older records count for less and less, so that one pair of numbers stands for them all. */
export function recentAfter(committed: Committed, batch: Tally, { isTolerant }: Policy): Tally | undefined {
  if (!isTolerant) return undefined
  const { records, bad } = withRecent(committed, batch)
  const scale = Math.min(RECENT_RECORDS / records, 1)
  return { records: Math.min(records, RECENT_RECORDS), bad: Math.floor(bad * scale * 1000) / 1000 }
}

export function badShareProblemOf({ recent }: Committed): MillraceError | undefined {
  if (recent === undefined || percentOf(recent) <= 50) return undefined
  const message = `Most of the recent records are bad, and are set aside. The driver's log has their errors. To stop the job instead, set spec.onRecordError.maxPercent.`
  return new MillraceError('MostRecordsBad', message)
}
