// The driver's watch over the share of records that are set aside. `core/skip-list.ts` explains how they are.

import { MillraceError } from '../../common/errors.ts'
import type { BadRecordCount } from '../../dashboard/model.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { BatchPlan, Committed } from '../core/plan.ts'
import type { Part } from '../core/sink.ts'
import { countOf, entriesOf, type Failed, type FailedRecords, isOfRecords } from '../core/skip-list.ts'
import type { SourceRange } from '../core/source.ts'
import type { TaskSummary } from '../rpc/messages.ts'
import { withoutRecordContent } from './observe/record-content.ts'

/** The attempt must be made again without these. */
export class BadRecordsFound extends Error {
  readonly count: number
  readonly first: Failed
  /** Undefined if a task has found more than a plan can list. */
  readonly failures: Failed[] | undefined
  readonly written: Part[]
  /** How many records the attempt has read. */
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

/** The share of bad records covers a batch and up to this many records before it. */
const RECENT_RECORDS = 1000
/** The share is taken of at least this many records, so that one bad record in a quiet job does not stop it. */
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

/** The share of the recent records that are bad, from 0 to 1. */
export const badShareOf = ({ recent }: Committed) => (recent ? percentOf(recent) / 100 : 0)

/** The checkpoint names only a few reasons, cut short, and counts all others together. */
const [MAX_REASONS, MAX_REASON_LENGTH] = [10, 240]
const OTHER_REASONS = 'Other reasons'

/** Adds a batch's bad records to the counts by reason. `bad` also counts those that its plan had no room to list. */
export function badRecordsAfter(
  { badRecords }: Committed,
  { skipList, time }: BatchPlan,
  ranges: readonly SourceRange[],
  bad: number,
): Committed['badRecords'] {
  if (bad === 0) return badRecords
  const counts = new Map(badRecords?.map((entry) => [entry.reason, entry]))
  const add = (reason: string, count: number, last?: BadRecordCount['last']) => {
    const known = counts.get(reason)
    counts.set(reason, { reason, count: (known?.count ?? 0) + count, time, last: last ?? known?.last })
  }
  const entries = skipList ? entriesOf(skipList) : []
  const reasons = new Map(
    skipList?.errors.map((error) => [error, withoutRecordContent(error).slice(0, MAX_REASON_LENGTH)]),
  )
  const byIndex = new Map(ranges.map((range) => [`${range.index} ${range.source}`, range]))
  for (const entry of entries) {
    const range = isOfRecords(entry) ? byIndex.get(`${entry.range} ${entry.source}`) : undefined
    const last = range && { topic: range.topic, partition: range.partition, offset: (entry as FailedRecords).until - 1 }
    add(reasons.get(entry.error)!, countOf([entry]), last)
  }
  // Recent reasons stay, so that a new one is never hidden behind old ones.
  const named = [...counts.values()].filter(({ reason }) => reason !== OTHER_REASONS)
  const dropped = named.sort((a, b) => b.time - a.time || b.count - a.count).slice(MAX_REASONS)
  for (const { reason } of dropped) counts.delete(reason)
  const others = dropped.reduce((total, { count }) => total + count, bad - countOf(entries))
  if (others > 0) add(OTHER_REASONS, others)
  return [...counts.values()].sort((a, b) => b.count - a.count)
}

export function badShareProblemOf({ recent }: Committed): MillraceError | undefined {
  if (recent === undefined || percentOf(recent) <= 50) return undefined
  const message = `Most of the recent records are bad, and are set aside. The driver's log has their errors. To stop the job instead, set spec.onRecordError.maxPercent.`
  return new MillraceError('MostRecordsBad', message)
}
