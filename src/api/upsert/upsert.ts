import { asOptions, asSyncFunction, invalidJob } from '../checks.ts'
import type { PostgresTx } from '../transactional.ts'
import { deleteRows, updateRow } from './delete-update.ts'
import { writeInTurn } from './in-turn.ts'
import { type Merging, writeMerged } from './merge.ts'
import { chunksOf, columnsIn, type Row, Statement, shapesIn, upsertSql } from './rows.ts'
import { readRules } from './rules.ts'
import { findLoners, groupByKey } from './survey.ts'
import { type Table, type Target, tableReader } from './table.ts'

export interface UpsertOptions<Item = object> {
  /** May have a schema before a dot. Names are taken as spelled, with their case. */
  table: string
  /** The columns of a unique index. */
  key: readonly string[]
  /** Columns that are added to what the row has, rather than replaced. A null adds nothing. */
  add?: readonly string[]
  /** An item for which this is true deletes the row with its key. */
  deleteWhen?(this: void, item: Item): boolean
}

/** One thing to do to a table. */
export type Edit =
  | { kind: 'upsert' | 'delete'; row: object }
  | { kind: 'update'; row: object; where: object; lacking: readonly string[] }
  | { kind: 'clear' }

/** Below this many rows, writing each in turn is faster than reading the table's rules and merging the rows. */
const MIN_BULK_ROWS = 100

/** For each function that `upsert()` has made, a check of its table that writes nothing. */
export const tableChecks = new WeakMap<object, (tx: PostgresTx) => Promise<unknown>>()

/** For each output's transaction, the function that takes the warnings of writes on it. */
export const warningsOfWrites = new WeakMap<PostgresTx, (message: string) => void>()

/** A write takes several statements, so those that a function starts together on one transaction take turns. */
const lastWrites = new WeakMap<PostgresTx, Promise<unknown>>()

/**
 * Makes a function for `toPostgres` that inserts or updates one row for each item, matching fields to columns by name.
 * It writes in bulk, and leaves the table as one `insert … on conflict do update` for each item would, in order.
 *
 * @example
 * counts
 *   .map(([word, count]) => ({ word, count }))
 *   .toPostgres('db', upsert({ table: 'word_counts', key: ['word'], add: ['count'] }))
 */
export function upsert<Item extends object = object>(
  options: UpsertOptions<Item>,
): (tx: PostgresTx, rows: readonly Item[]) => Promise<void> {
  const { deleteWhen, ...target } = asOptions(options, 'upsert()', ['table', 'key', 'add', 'deleteWhen'])
  const deletes = deleteWhen && asSyncFunction(deleteWhen, "upsert()'s deleteWhen")
  return tableWriter('upsert()', target, (item) => [
    { kind: deletes?.(item) ? 'delete' : 'upsert', row: item as object },
  ])
}

/** Makes the function for `toPostgres` that carries out each item's edits, in order. */
export function tableWriter(
  who: string,
  target: Omit<UpsertOptions, 'deleteWhen'>,
  editsOf: (item: unknown, table: Table) => Iterable<Edit>,
): (tx: PostgresTx, items: readonly unknown[]) => Promise<void> {
  const readTable = tableReader(targetOf(who, target))
  const writeAll = async (tx: PostgresTx, items: readonly unknown[]) => {
    if (items.length === 0) return
    const table = await readTable(tx)
    const run: Edit[] = []
    for (const item of items) {
      for (const edit of editsOf(item, table)) {
        if (run.length > 0 && run[0]!.kind !== edit.kind) await writeRun(tx, table, run.splice(0))
        run.push(edit)
      }
    }
    if (run.length > 0) await writeRun(tx, table, run)
    for (const column of table.rounded) {
      const what = `the column "${column}" of ${table.name}`
      warningsOfWrites.get(tx)?.(`Postgres rounds values for ${what}. Round them in the job, or widen the column.`)
    }
  }
  const write = async (tx: PostgresTx, rows: readonly unknown[]) => {
    const items = [...rows]
    const written = Promise.resolve(lastWrites.get(tx)).then(() => writeAll(tx, items))
    lastWrites.set(
      tx,
      written.catch(() => {}),
    )
    await written
  }
  tableChecks.set(write, readTable)
  return write
}

function targetOf(who: string, { table, key, add = [] }: UpsertOptions): Target {
  const isName = (name: unknown) => typeof name === 'string' && name !== ''
  const isList = (names: unknown) => Array.isArray(names) && names.every(isName)
  if (!isName(table) || !isList(key) || key.length === 0 || !isList(add)) {
    throw invalidJob(`${who} needs a table, and lists of columns, as in { table: 'counts', key: ['word'] }.`)
  }
  const both = add.find((column) => key.includes(column))
  if (both !== undefined) throw invalidJob(`upsert() cannot add to "${both}", which is part of its key.`)
  return { table, key: [...new Set(key)], add }
}

/** The edits are all of one kind. */
async function writeRun(tx: PostgresTx, table: Table, edits: readonly Edit[]): Promise<void> {
  const items = edits.flatMap((edit) => (edit.kind === 'clear' ? [] : [edit.row]))
  const { kind } = edits[0]!
  if (kind === 'upsert') for (const rows of chunksOf(table, items)) await writeChunk(tx, table, rows)
  if (kind === 'delete') await deleteRows(tx, table, items)
  // TRUNCATE would wait for every reader, and need a right of its own.
  if (kind === 'clear') await tx.query(`delete from ${table.sql}`)
  for (const edit of edits) if (edit.kind === 'update') await updateRow(tx, table, edit.row, edit.where, edit.lacking)
}

/** Takes the quickest way that the table and the rows allow. */
async function writeChunk(tx: PostgresTx, table: Table, rows: readonly Row[]): Promise<void> {
  const shapes = [...shapesIn(rows)]
  const columns = columnsIn(rows)
  const optional = columns.filter((column) => !shapes.every((shape) => shape.includes(column)))
  const rules = rows.length < MIN_BULK_ROWS ? undefined : await readRules(tx, table, columns, optional)
  if (rules === undefined) return writeInTurn(tx, table, rows)
  const groups = await groupByKey(tx, table, rules, rows)
  if (shapes.length === 1 && rows.every((row) => groups.get(row) === row)) return writeDistinct(tx, table, rows)
  await writeAround(tx, { table, rules, groups }, rows, await findLoners(tx, table, rules, groups))
}

/** An INSERT takes its rows in order, and tests each against the unique indexes as it goes. */
async function writeDistinct(tx: PostgresTx, table: Table, rows: readonly Row[]): Promise<void> {
  const { shape } = rows[0]!
  const statement = new Statement(table)
  const values = shape.map((column) => statement.column(column, rows))
  await statement.run(tx, upsertSql(table, shape, `select ${values.join()} from (${statement.given}) as given`))
}

/** Merges each long stretch between two loners, and writes the rest in turn. */
async function writeAround(tx: PostgresTx, merging: Merging, rows: readonly Row[], loners: Set<Row>): Promise<void> {
  let written = 0
  let stretch = 0
  for (let end = 0; end <= rows.length; end++) {
    if (end < rows.length && !loners.has(rows[end]!)) continue
    if (end - stretch >= MIN_BULK_ROWS) {
      await writeInTurn(tx, merging.table, rows.slice(written, stretch))
      await writeInTurn(tx, merging.table, await writeMerged(tx, merging, rows.slice(stretch, end)))
      written = end
    }
    stretch = end + 1
  }
  await writeInTurn(tx, merging.table, rows.slice(written))
}
