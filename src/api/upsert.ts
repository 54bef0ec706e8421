import { asOptions, wrongResult } from './checks.ts'
import { invalidJob } from './invalid-job.ts'
import type { PostgresTx } from './transactional.ts'

export interface UpsertOptions {
  /** May have a schema before a dot. Names are taken as spelled, with their case. */
  table: string
  /** The columns of a unique index. */
  key: readonly string[]
  /** Columns that are added to what the row has, rather than replaced. */
  add?: readonly string[]
}

type Row = Readonly<Record<string, unknown>>

/** The protocol counts parameters in 16 bits. */
const MAX_PARAMETERS = 30_000

const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`

/** A function for `toPostgres` that inserts or updates items in bulk, in order. Each item is a row, by column name. */
export function upsert(options: UpsertOptions): (tx: PostgresTx, rows: readonly object[]) => Promise<void> {
  const { table, key, add = [] } = asOptions(options, 'upsert()', ['table', 'key', 'add'])
  if (typeof table !== 'string' || !Array.isArray(key) || key.length === 0 || !Array.isArray(add)) {
    throw invalidJob(
      "upsert() needs a table, and lists of columns, as in { table: 'counts', key: ['word'], add: ['count'] }.",
    )
  }
  return async (tx, rows) => {
    for (const { columns, values } of statementsFor(rows as Row[], options.key))
      await tx.query(sqlFor(options, columns, values.length), values.flat())
  }
}

/** One statement cannot change a row twice, so a key's second row goes into a later statement, and so on. */
function statementsFor(rows: readonly Row[], key: readonly string[]): { columns: string[]; values: unknown[][] }[] {
  const seen = new Map<string, number>()
  const rounds: Row[][] = []
  for (const row of rows) {
    const missing = key.find((column) => row?.[column] === undefined)
    if (missing !== undefined)
      throw wrongResult(`upsert() needs items that are objects with the key column "${missing}".`)
    const identity = JSON.stringify(
      key.map((column) => row[column]),
      (_, part: unknown) => (typeof part === 'bigint' || typeof part === 'number' ? String(part) : part),
    )
    const round = seen.get(identity) ?? 0
    seen.set(identity, round + 1)
    ;(rounds[round] ??= []).push(row)
  }
  const columnsOf = (row: Row) => Object.keys(row).filter((column) => row[column] !== undefined)
  return rounds.flatMap((round) =>
    [...Map.groupBy(round, (row) => JSON.stringify(columnsOf(row))).values()].flatMap((alike) => {
      const columns = columnsOf(alike[0]!)
      const size = Math.floor(MAX_PARAMETERS / columns.length)
      return Array.from({ length: Math.ceil(alike.length / size) }, (_, index) => ({
        columns,
        values: alike.slice(index * size, (index + 1) * size).map((row) => columns.map((column) => row[column])),
      }))
    }),
  )
}

function sqlFor({ table, key, add = [] }: UpsertOptions, columns: readonly string[], count: number): string {
  const tuples = Array.from(
    { length: count },
    (_, row) => `(${columns.map((_, column) => `$${row * columns.length + column + 1}`).join()})`,
  )
  const changes = columns
    .filter((column) => !key.includes(column))
    .map(
      (column) =>
        `${quoted(column)} = ${add.includes(column) ? `coalesce(present.${quoted(column)}, 0) + ` : ''}excluded.${quoted(column)}`,
    )
  const target = `${table.split('.').map(quoted).join('.')} as present (${columns.map(quoted).join()})`
  return `insert into ${target} values ${tuples.join()} on conflict (${key.map(quoted).join()}) do ${changes.length === 0 ? 'nothing' : `update set ${changes.join()}`}`
}
