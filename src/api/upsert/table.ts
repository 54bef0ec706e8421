import { suggestion } from '../../common/nearest.ts'
import { invalidJob } from '../checks.ts'
import { type Encoder, encoderFor, type PostgresType } from '../postgres-values.ts'
import type { PostgresTx } from '../transactional.ts'

/** What `upsert()` was asked to write to. */
export interface Target {
  table: string
  key: readonly string[]
  add: readonly string[]
}

interface Described extends PostgresType {
  column: string
  number: number
  /** The type as the table declares it, in SQL. */
  declared: string
  /** The type under any domains, in SQL, without and with its length or scale. A cast to the second would cut text. */
  base: string
  sized: string
  /** The names of those domains, which is how errors refer to them. */
  domains: string[]
  collation: string | null
  /** Whether the collation takes texts for equal only if their bytes are. */
  isBytewise: boolean
  /** Whether `unnest` gives back single values of the type from an array of them. */
  isUnnestable: boolean
  isAddable: boolean
}

export interface Column extends Described {
  /** The name, quoted. */
  sql: string
  role: 'key' | 'add' | 'replace'
  encode: Encoder
}

export interface Table {
  /** As the job spells it, and quoted. */
  name: string
  sql: string
  columns: ReadonlyMap<string, Column>
  key: readonly Column[]
  /** The names of the columns that have been given more decimals than they keep. */
  rounded: Set<string>
  mayUsePlpgsql: boolean
  /** As in `server_version_num`. */
  serverVersion: number
}

export const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`
const quotedTable = (name: string) => name.split('.').map(quoted).join('.')

/** Runs a query whose one value is JSON. It comes as text, since the client may have parsers of its own. */
export async function queryJson<Result>(tx: PostgresTx, text: string, values: readonly unknown[]): Promise<Result> {
  const { rows } = await tx.query<{ json: string }>(text, values)
  return JSON.parse(rows[0]!.json) as Result
}

/** Gives a hash that changes when any column does. It is asked before each write, so it is kept cheap to plan. */
const VERSION = `select json_build_array(has_language_privilege(oid, 'usage'), current_setting('server_version_num')::integer, (
    select md5(string_agg(concat_ws(' ', attrelid, attnum, attname, format_type(atttypid, atttypmod), attcollation), ','))
    from pg_attribute where attrelid = $1::regclass and attnum > 0))::text as json
  from (select (select oid from pg_language where lanname = 'plpgsql')) as plpgsql`

/** Peels each column's type: domains, then at most one array, then its elements' domains. */
const COLUMNS = `with recursive layer as (
    select attnum, atttypid as type, atttypmod as typmod, false as is_element, array[]::name[] as domains
    from pg_attribute where attrelid = $1::regclass and attnum > 0 and not attisdropped
    union all
    select attnum, case typtype when 'd' then typbasetype else typelem end, greatest(typmod, typtypmod),
      is_element or typtype <> 'd', case typtype when 'd' then domains || typname else domains end
    from layer join pg_type on oid = type where typtype = 'd' or (typcategory = 'A' and not is_element)
  ), peeled as (
    select layer.*, typname, typcategory, typdelim, typarray from layer join pg_type on oid = type where typtype <> 'd'
  )
  select coalesce(json_agg(json_build_object(
    'column', attname, 'number', attnum, 'declared', format_type(atttypid, atttypmod),
    'base', format_type(whole.type, -1), 'sized', format_type(whole.type, whole.typmod),
    'collation', collnamespace::regnamespace || '.' || quote_ident(collname),
    'isBytewise', coalesce((to_jsonb(pg_collation) ->> 'collisdeterministic')::boolean, true),
    'name', coalesce(element.typname, whole.typname), 'domains', coalesce(element.domains, whole.domains),
    'typmod', case whole.typname when 'money' then (1000 << 16) + scale(0::money::numeric) + 4
      else coalesce(element.typmod, whole.typmod) end,
    'isArray', element.type is not null, 'delimiter', coalesce(element.typdelim, whole.typdelim),
    'isUnnestable', whole.typcategory not in ('A', 'C') and whole.typarray <> 0 and whole.typdelim = ',',
    'isAddable', whole.typcategory in ('N', 'T')
  ) order by attnum), '[]')::text as json
  from pg_attribute join peeled as whole using (attnum)
  left join (select * from peeled where is_element) as element using (attnum)
  left join pg_collation on pg_collation.oid = attcollation
  where attrelid = $1::regclass and not whole.is_element`

/** Returns a function that gives the table as it is now, and keeps it from being altered until the transaction ends. */
export function tableReader(target: Target): (tx: PostgresTx) => Promise<Table> {
  const sql = quotedTable(target.table)
  const key = target.key.map(quoted).join()
  let known: { version: string; table: Table } | undefined
  return async (tx) => {
    // Planning an insert takes its lock and checks the key's index. LOCK TABLE would need more rights than the insert.
    await tx
      .query(`explain insert into ${sql} select where false on conflict (${key}) do nothing`)
      .catch((error: unknown) => Promise.reject(explainedMistake(error, target)))
    const [mayUsePlpgsql, serverVersion, version] = await queryJson<[boolean | null, number, string]>(tx, VERSION, [
      sql,
    ])
    if (known?.version !== version)
      known = { version, table: tableOf(target, sql, await queryJson<Described[]>(tx, COLUMNS, [sql])) }
    return { ...known.table, mayUsePlpgsql: mayUsePlpgsql === true, serverVersion }
  }
}

function explainedMistake(error: unknown, { table, key }: Target): unknown {
  const { code, message } = error as { code?: string; message?: string }
  if (code === '42P01' || code === '3F000')
    return invalidJob(`upsert() cannot find its table: ${message}. Create it, or check the name and its case.`)
  if (code === '42703') return invalidJob(`upsert()'s key is not in the table ${table}: ${message}.`)
  if (code !== '42P10') return error
  const index = `create unique index on ${quotedTable(table)} (${key.map(quoted).join(', ')})`
  return invalidJob(
    `upsert() needs a unique index on exactly its key, without a condition. Change the key, or run: ${index}`,
  )
}

function tableOf({ table: name, key, add }: Target, sql: string, described: Described[]): Table {
  const columns = new Map<string, Column>()
  const rounded = new Set<string>()
  for (const column of described) {
    const role = key.includes(column.column) ? 'key' : add.includes(column.column) ? 'add' : 'replace'
    const encode = encoderFor(column, () => rounded.add(column.column))
    columns.set(column.column, { ...column, sql: quoted(column.column), role, encode })
  }
  const table = { name, sql, columns, key: [], rounded, mayUsePlpgsql: false, serverVersion: 0 }
  for (const column of add) {
    const { isAddable, declared } = columnNamed(table, column, "upsert()'s add")
    if (!isAddable)
      throw invalidJob(`upsert() cannot add to the column "${column}" of ${name}, whose type is ${declared}.`)
  }
  return { ...table, key: key.map((column) => columnNamed(table, column, "upsert()'s key")) }
}

export function columnNamed({ name, columns }: Table, column: string, who: string): Column {
  const found = columns.get(column)
  if (found !== undefined) return found
  throw invalidJob(
    `${who} names "${column}", but the table ${name} has no such column. ${suggestion(column, [...columns.keys()])}`,
  )
}
