import { MillraceError } from '../../common/errors.ts'

/** What a plan leaves out. Errors are given as indexes into `errors`. */
export interface Condemned {
  errors: string[]
  /** Each run of bad offsets is three numbers: the gap before it, its length and its error. */
  records: [source: string, range: number, runs: number[]][]
  /** Where offsets are gone: the step that gave the item, and a hash of it. */
  items: [step: number, hash: string, error: number][]
}

/** A record or an item that failed in an attempt. */
export type Suspect = { error: string } & (
  | { source: string; range: number; offset: number }
  | { step: number; hash: string }
)

/** Bad records in a row that have one error. */
export interface BadRun {
  from: number
  until: number
  error: number
}

/** The plan must still fit a ConfigMap. A run takes about 8 bytes, and an item three times that. */
const MAX_RUNS = 75_000
const RUNS_PER_ITEM = 3
const MAX_ERRORS = 100
const OTHER_ERROR = 'It failed; the batch had too many different errors to keep this one.'

export function withSuspects(before: Condemned | undefined, suspects: readonly Suspect[]): Condemned {
  const { errors, records, items } = structuredClone(before) ?? { errors: [], records: [], items: [] }
  const indexOf = (error: string): number => {
    const known = errors.indexOf(error)
    if (known >= 0) return known
    return errors.length >= MAX_ERRORS && error !== OTHER_ERROR ? indexOf(OTHER_ERROR) : errors.push(error) - 1
  }
  const byRange = new Map(
    records.map(([source, range, packed]) => [`${range} ${source}`, { source, range, runs: unpackRuns(packed) }]),
  )
  for (const suspect of suspects) {
    const error = indexOf(suspect.error)
    if ('hash' in suspect) {
      items.push([suspect.step, suspect.hash, error])
      continue
    }
    const { source, range, offset } = suspect
    const entry = byRange.get(`${range} ${source}`) ?? { source, range, runs: [] }
    byRange.set(`${range} ${source}`, entry)
    entry.runs.push({ from: offset, until: offset + 1, error })
  }
  const packed = Array.from(byRange.values(), ({ source, range, runs }): Condemned['records'][number] => [
    source,
    range,
    packRuns(runs),
  ])
  const size = packed.reduce((total, [, , runs]) => total + runs.length / 3, items.length * RUNS_PER_ITEM)
  if (size <= MAX_RUNS) return { errors, records: packed, items }
  const message = `One batch has more than ${MAX_RUNS} separate bad records, which is taken for a fault of the job. Filter them out, or mend the code. The first: ${errors[0]}`
  throw new MillraceError('TooManyBadRecords', message)
}

export function countOf(condemned: Condemned | undefined): number {
  const { records = [], items = [] } = condemned ?? {}
  return records
    .flatMap(([, , packed]) => unpackRuns(packed))
    .reduce((total, { from, until }) => total + until - from, items.length)
}

/** In the order of their offsets. */
export function unpackRuns(packed: readonly number[]): BadRun[] {
  const runs: BadRun[] = []
  for (let at = 0; at + 2 < packed.length; at += 3) {
    const from = (runs.at(-1)?.until ?? 0) + packed[at]!
    runs.push({ from, until: from + packed[at + 1]!, error: packed[at + 2]! })
  }
  return runs
}

/** Two steps may both blame a record. It keeps the first error. */
function packRuns(runs: BadRun[]): number[] {
  const packed: number[] = []
  let end = 0
  for (const run of runs.sort((a, b) => a.from - b.from)) {
    const from = Math.max(run.from, end)
    if (run.until <= from) continue
    if (from === end && packed.at(-1) === run.error) packed[packed.length - 2]! += run.until - from
    else packed.push(from - end, run.until - from, run.error)
    end = run.until
  }
  return packed
}

/** Counts them among the job's counters, none of which can have this name. */
export const BAD_RECORDS = 'millrace:badRecords'
