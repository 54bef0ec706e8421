import { z } from 'zod'
import { MillraceError } from '../../common/errors.ts'

const count = z.int().min(0)

/** What a plan leaves out. The last number of each entry is an index into `errors`. */
export const condemnedSchema = z.object({
  errors: z.array(z.string()),
  /** A source, one of its ranges, and a run of offsets in it. */
  records: z.array(z.tuple([z.string(), count, count, count, count])),
  /** Where offsets are gone: the step that gave the item, and a hash of it. */
  items: z.array(z.tuple([count, z.string(), count])),
})

export type Condemned = z.output<typeof condemnedSchema>

/** A record or an item that failed in an attempt. */
export type Suspect = { error: string } & (
  | { source: string; range: number; offset: number }
  | { step: number; hash: string }
)

/** The plan must still fit a ConfigMap. A run of bad records with one error is one entry. */
const MAX_ENTRIES = 12_000
const MAX_ERRORS = 100
const OTHER_ERROR = 'It failed; the batch had too many different errors to keep this one.'

export function withSuspects(before: Condemned | undefined, suspects: readonly Suspect[]): Condemned {
  const { errors, records, items } = structuredClone(before) ?? { errors: [], records: [], items: [] }
  const indexOf = (error: string): number => {
    const known = errors.indexOf(error)
    if (known >= 0) return known
    return errors.length >= MAX_ERRORS && error !== OTHER_ERROR ? indexOf(OTHER_ERROR) : errors.push(error) - 1
  }
  for (const suspect of suspects) {
    const error = indexOf(suspect.error)
    if ('hash' in suspect) {
      items.push([suspect.step, suspect.hash, error])
      continue
    }
    const last = records.at(-1)
    if (last?.[0] === suspect.source && last[1] === suspect.range && last[3] === suspect.offset && last[4] === error)
      last[3]++
    else records.push([suspect.source, suspect.range, suspect.offset, suspect.offset + 1, error])
  }
  if (records.length + items.length <= MAX_ENTRIES) return { errors, records, items }
  const message = `One batch has more than ${MAX_ENTRIES} separate bad records, which is taken for a fault of the job. Filter them out, or mend the code. The first: ${errors[0]}`
  throw new MillraceError('TooManyBadRecords', message)
}
