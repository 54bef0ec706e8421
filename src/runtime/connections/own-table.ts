import type { Client } from 'pg'
import { MillraceError } from '../../common/errors.ts'
import { sqlState } from './postgres.ts'
import type { Session } from './session.ts'

interface TableDefinition {
  name: string
  columns: string
  /** What the table is for, as in "keeps its checkpoint". */
  holds: string
}

/** Names are quoted for SQL. */
interface Access {
  user: string
  /** Where the table is, or else where it would be created or should be. */
  schema: string
  schemaExists: boolean
  mayUseSchema: boolean
  mayCreate: boolean
  exists: boolean
  mayWrite: boolean
}

/** Without USAGE a schema drops out of the search path, so the setting's text is the last resort. */
const ACCESS = `select quote_ident(current_user) as "user", quote_ident(name) as schema, space.oid is not null as "schemaExists",
    coalesce(has_schema_privilege(space.oid, 'usage'), false) as "mayUseSchema",
    coalesce(has_schema_privilege(space.oid, 'create'), false) as "mayCreate", found is not null as exists,
    has_any_column_privilege(found, 'select') and has_any_column_privilege(found, 'insert')
      and has_any_column_privilege(found, 'update') as "mayWrite"
  from to_regclass($1) as found, coalesce(
    (select nspname from pg_class join pg_namespace on pg_namespace.oid = relnamespace where pg_class.oid = found),
    current_schema(),
    (select btrim(entry, ' "') from unnest(string_to_array(current_setting('search_path'), ',')) as entry
      where btrim(entry, ' "') not in ('$user', '') limit 1),
    'public'
  ) as name left join pg_namespace as space on nspname = name`

const NO_PRIVILEGE = '42501'

/** A table of Millrace's own. A user who may not create it can be given one, and is told how. */
export class OwnTable {
  readonly #session: Session<Client>
  readonly #connection: string
  readonly #definition: TableDefinition
  #access: Access | undefined

  constructor(session: Session<Client>, connection: string, definition: TableDefinition) {
    this.#session = session
    this.#connection = connection
    this.#definition = definition
  }

  /** Creates the table if it is missing. Once it has been found, this asks nothing. */
  async ensure(): Promise<void> {
    if (this.#access !== undefined) return
    const { name, columns } = this.#definition
    const access = await this.check()
    if (!access.exists) {
      try {
        await this.#session.use((client) => client.query(`create table if not exists ${name} (${columns})`))
      } catch (error) {
        // Two sessions can both find it missing.
        if (!(await this.check()).exists) throw error
      }
    }
    this.#access = { ...access, exists: true }
  }

  /** Throws if the user can neither use nor create the table. It changes nothing. */
  async check(): Promise<Access> {
    const { rows } = await this.#session.use((client) => client.query<Access>(ACCESS, [this.#definition.name]))
    const access = rows[0]!
    if (access.exists ? access.mayWrite : access.mayUseSchema && access.mayCreate) return access
    throw this.#refusal(access)
  }

  /** For an error of a statement on the table, as after its grants were revoked. The next `ensure` looks again. */
  explain(error: unknown): unknown {
    const access = this.#access
    this.#access = undefined
    return access !== undefined && sqlState(error) === NO_PRIVILEGE ? this.#refusal(access) : error
  }

  #refusal({ user, schema, schemaExists, mayUseSchema, exists }: Access): MillraceError {
    const { name, columns, holds } = this.#definition
    const table = `${schema}.${name}`
    const statements = [
      !schemaExists && `create schema ${schema};`,
      !mayUseSchema && `grant usage on schema ${schema} to ${user};`,
      !exists && `create table if not exists ${table} (${columns});`,
      `grant select, insert, update on ${table} to ${user};`,
    ]
    return new MillraceError(
      'DatabaseAccessDenied',
      `The job ${holds} in the table ${table}, which the user ${user} of the Postgres connection "${this.#connection}" may not ${exists ? 'read and write' : 'create'}. Have an administrator run: ${statements.filter(Boolean).join(' ')}`,
      { retriable: true },
    )
  }
}
