// upsert() against its definition: one statement for each row. The model shares no code with it. Each value here has a
// SQL literal beside it, and the model runs statements made of those.
import fc from 'fast-check'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, inject, it } from 'vitest'
import { PASSWORD } from '../../dev/servers/postgres.ts'
import { upsert } from '../../src/index.ts'

const RUNS = Number(process.env.RUNS ?? 80)

const literal = (text) => `'${String(text).replaceAll("'", "''")}'`
const same = (value) => ({ value, sql: literal(value) })
const NULL = { value: null, sql: 'null' }
const pick = (n, ...choices) => choices[n % choices.length]
const day = (n) => new Date(Date.UTC(2024, 0, 1 + n)).toISOString().slice(0, 10)
const at = (n, hour) => new Date(Date.UTC(2024, 0, 1 + n, hour))
const uuid = (n) => `abcdef00-0000-4000-8000-${String(n).padStart(12, '0')}`
const word = (n, spelling) => same(pick(spelling, `key${n}`, `KEY${n}`, `Key${n}`))

/** By type: the nth key, in one of its spellings. */
const KEYS = {
  integer: (n, spelling) => same(pick(spelling, n, BigInt(n), `${n}`, ` 0${n}`)),
  bigint: (n) => same(9007199254740993n + BigInt(n)),
  text: (n) => same(pick(n, `${n}`, `"${n}\\`, `{${n},'}`, `NULL${' '.repeat(n)}`, 'é'.repeat(Math.abs(n - 4)))),
  'extensions.citext': word,
  'text collate model.caseless': word,
  'char(8)': (n, spelling) => same(`${n}${' '.repeat(spelling % 3)}`),
  numeric: (n, spelling) => same(pick(spelling, n, `${n}.0`, `${n}.00`)),
  'numeric(8,2)': (n, spelling) => same(pick(spelling, n + 0.5, `${n}.50`, `${n}.504`)),
  float8: (n, spelling) =>
    n === 0 ? pick(spelling, same(0), { value: -0, sql: "'-0'" }) : same(n === 1 ? NaN : n / 7),
  date: (n, spelling) => ({ value: pick(spelling, at(n, 0), at(n, 23), day(n)), sql: literal(day(n)) }),
  timestamptz: (n, spelling) => ({
    value: pick(spelling, at(n, 10), `${day(n)}T12:00:00+02:00`),
    sql: `'${day(n)} 10:00Z'`,
  }),
  uuid: (n, spelling) => same(pick(spelling, uuid(n), uuid(n).toUpperCase())),
  bytea: (n) => ({ value: Buffer.from([0, 92, n >> 8, n % 256]), sql: `int4send(${92 * 65536 + n})` }),
  jsonb: (n, spelling) => ({ value: pick(spelling, { a: n, b: 1 }, { b: 1, a: n }), sql: `'{"a":${n},"b":1}'` }),
  'integer[]': (n, spelling) => ({ value: pick(spelling, [n, 1], [`0${n}`, 1n]), sql: `array[${n}, 1]` }),
}

/** By type: the nth value. Some are refused, alone or in a total. */
const VALUES = {
  text: (n) => same(pick(n, '', 'a', 'NULL', 'a"b\\c', "it's", '😀', '{x}', ' ')),
  "text not null default 'none'": (n) => same(`v${n}`),
  'varchar(3)': (n) => same(pick(n, 'a', 'abc', '😀😀😀', 'b', 'c', 'd', 'e', 'abcd')),
  'integer check (COLUMN <> 7)': (n) => same(n),
  'integer references model.parent': (n) => same(n),
  boolean: (n) => same(n % 2 === 0),
  'model.mood': (n) => same(pick(n, 'glad', 'sad', 'glad', 'sad', 'glad', 'sad', 'glad', 'mad')),
  'model.small': (n) => same(n * 9),
  timestamp: (n) => ({ value: at(n, 23), sql: `'${day(n)} 23:00'` }),
  'text[]': (n) =>
    pick(
      n,
      { value: [], sql: "'{}'" },
      { value: ['a"b', null, 'NULL', '\\'], sql: `array['a"b', null, 'NULL', '\\']` },
      { value: [['a'], ['b']], sql: "array[['a'], ['b']]" },
    ),
  jsonb: (n) =>
    pick(
      n,
      { value: [], sql: "'[]'" },
      { value: 'hello', sql: `'"hello"'` },
      { value: [{ sku: 'a' }], sql: `'[{"sku":"a"}]'` },
      { value: new Map([['id', 2n ** 63n]]), sql: `'{"id":9223372036854775808}'` },
      { value: false, sql: "'false'" },
    ),
  bytea: (n) => ({ value: Uint8Array.of(n, 255), sql: `'\\x0${n}ff'` }),
}

const TOTALS = {
  bigint: (n) => same(n - 2),
  'integer not null default 5': (n) => same(n),
  smallint: (n) => same((n - 3.5) * 4000),
  'integer check (COLUMN <= 12)': (n) => same(n - 3),
  'model.small': (n) => same((n - 3) * 9),
  numeric: (n) => same(pick(n, 1, '0.10', '-2.125', 10n ** 20n)),
  'numeric(4,2)': (n) => same((n - 3) * 7.125),
  float8: (n) => same(pick(n, 0.1, 1e16, -1e16, 1 / 3)),
  real: (n) => same(pick(n, 0.1, 1e7, -1e7, 0.7)),
  interval: (n) => same(pick(n, '1 month', '36 hours', '-1 day')),
}

/** Every table has the totals `hits` and `misses`, and the column `other`, whose values seldom change and may clash. */
const FEATURES = {
  'a serial column': 'alter table t add id serial',
  'an identity column': 'alter table t add place bigint generated always as identity',
  'a second unique index': 'create unique index on t (other)',
  'a partial unique index on an expression': 'create unique index on t ((other / 2)) where other > 3',
  'an index that can fail': 'create index on t ((1 / (other - 5)))',
  'an exclusion constraint': 'alter table t add exclude using hash (other with =)',
  'a deferrable unique constraint': 'alter table t add unique (other) deferrable',
  'a generated column': 'alter table t add inverse integer generated always as (100 / (hits - 9)) stored',
  'a check on a total and another column': 'alter table t add check (hits <= other + 6)',
  'a check on two totals': 'alter table t add check (hits - misses < 8)',
  'a check on a column that stays': 'alter table t add quota integer default 9, add check (misses <= quota)',
  'a foreign key to itself':
    'create unique index on t (other); alter table t add foreign key (hits) references t (other)',
  'a trigger': `alter table t add changes integer default 0;
    create trigger counts before update on t for each row execute function count_changes()`,
  'a default that reads the table': 'alter table t add seen bigint default hits_so_far()',
}

const SETUP = `create schema if not exists extensions; create extension if not exists citext schema extensions;
  create schema model; set search_path = model; set timezone = 'Pacific/Auckland';
  create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
  create type mood as enum ('glad', 'sad');
  create domain small as integer default 1 check (value < 60);
  create table parent as select generate_series(0, 6) as id; alter table parent add primary key (id);
  create function count_changes() returns trigger language plpgsql as 'begin new.changes = old.changes + 1; return new; end';
  create function hits_so_far() returns bigint language plpgsql as 'begin return (select sum(hits) from t); end';
  create function succeeds(statement text) returns boolean language plpgsql as $$ begin
    execute statement; return true;
    exception when data_exception or integrity_constraint_violation then return false;
  end $$`

const typeAmong = (types) => fc.constantFrom(...Object.keys(types))
const seldom = fc.integer({ min: 0, max: 3 }).map((n) => n === 3)
const ANY = {
  keys: fc.array(typeAmong(KEYS), { minLength: 1, maxLength: 2 }),
  values: fc.array(typeAmong(VALUES), { maxLength: 2 }),
  totals: fc.array(typeAmong(TOTALS), { maxLength: 2 }),
  features: fc.uniqueArray(typeAmong(FEATURES), { maxLength: 2 }),
  isPartitioned: seldom,
  nullKeys: fc.constantFrom('none', 'none', 'none', 'distinct', 'not distinct'),
  hasOptionalColumns: seldom,
  keyCount: fc.constantFrom(1, 4, 30, 150, Infinity),
  /** One row in this many gives its key a new `other`. */
  calm: fc.constantFrom(2, 150, Infinity),
  rowCount: fc.constantFrom(3, 20, 250, 250, 400),
  seed: fc.integer(),
}

/** Long runs of repeated keys in a table with one feature, which is where merging rows could hide a fault. */
const crowded = (feature) => ({
  ...ANY,
  keys: fc.constant(['integer']),
  values: fc.constant([]),
  totals: fc.constant([]),
  features: fc.constant([feature]),
  nullKeys: fc.constant('none'),
  keyCount: fc.constantFrom(4, 30, 60),
  calm: fc.constantFrom(300, Infinity),
  rowCount: fc.constant(400),
})

function tableOf({ keys, values, totals, features, isPartitioned, nullKeys }) {
  const named = (prefix, types, makers) => types.map((type, n) => ({ name: `${prefix}${n}`, type, make: makers[type] }))
  const key = named('k', keys, KEYS)
  const counts = ['hits', 'misses'].map((name) => ({ name, type: 'integer', make: (n) => same((n % 5) - 2) }))
  const added = [...named('t', totals, TOTALS), ...counts]
  const replaced = named('v', values, VALUES)
  const columns = [...key, ...replaced, ...added].map(({ name, type }) => `${name} ${type.replace('COLUMN', name)}`)
  // A partitioned table can have no unique index without its partition key.
  const isSplit = isPartitioned && !features.some((name) => /unique|exclusion|itself/.test(name))
  const ddl = [
    `create table t (${columns.join()}, other integer, unique nulls ${nullKeys === 'none' ? 'distinct' : nullKeys} (${key.map(({ name }) => name).join()}))
      ${isSplit ? 'partition by hash (k0)' : ''}`,
    ...features.map((name) => FEATURES[name]),
    ...(isSplit ? [0, 1] : []).map(
      (n) => `create table t${n} partition of t for values with (modulus 2, remainder ${n})`,
    ),
  ]
  return { key, replaced, added, ddl: ddl.join(';') }
}

/** Rows are written in two calls, so that the second finds some in the table. */
const IS_SECOND = Symbol('is in the second call')

function rowsOf({ keyCount, calm, rowCount, nullKeys, hasOptionalColumns, seed }, { key, replaced, added }) {
  const numbers = fc.sample(fc.noBias(fc.nat(999_999)), { seed, numRuns: rowCount * 40 })
  const below = (limit) => (limit === Infinity ? 1 : numbers.pop() % limit)
  const others = new Map()
  let shift = 0
  return Array.from({ length: rowCount }, (_, index) => {
    const n = keyCount === Infinity ? index % Math.ceil(rowCount * 0.8) : below(keyCount)
    const row = { [IS_SECOND]: index >= rowCount / 4 }
    // Where the second call begins, each key moves on to its neighbour's `other`, which may or may not be free by then.
    if (row[IS_SECOND] && seed % 2 === 0) shift = 2
    for (const { name, make } of key) row[name] = nullKeys !== 'none' && below(90) === 0 ? NULL : make(n, below(12))
    if (below(calm) === 0) others.set(n, below(Math.min(keyCount, rowCount) + 8))
    for (const { name, make } of [
      ...replaced,
      ...added,
      { name: 'other', make: () => same(others.get(n) ?? n * 2 + shift) },
    ]) {
      if (hasOptionalColumns && below(4) === 0) continue
      row[name] = name !== 'other' && below(15) === 0 ? NULL : make(below(8))
    }
    return row
  })
}

function statementFor(row, { key, added }) {
  const names = Object.keys(row)
  const keyNames = key.map(({ name }) => name)
  const changes = names
    .filter((name) => !keyNames.includes(name))
    .map((name) =>
      added.some((total) => total.name === name)
        ? `${name} = case when excluded.${name} is null then t.${name} when t.${name} is null then excluded.${name} else t.${name} + excluded.${name} end`
        : `${name} = excluded.${name}`,
    )
  return `insert into t (${names.join()}) values (${names.map((name) => row[name].sql).join()})
    on conflict (${keyNames.join()}) do ${changes.length > 0 ? `update set ${changes.join()}` : 'nothing'}`
}

let client
beforeAll(async () => {
  const login = { host: '127.0.0.1', port: inject('ports').postgres, user: 'mill', password: PASSWORD }
  client = new pg.Client({ ...login, database: 'postgres' })
  await client.connect()
  await client.query('create database upsert_model')
  await client.end()
  client = new pg.Client({ ...login, database: 'upsert_model' })
  await client.connect()
  await client.query(SETUP)
})
afterAll(() => client.end())

/** Runs `work` on a new table, and returns its result and then the table's rows. */
async function onNewTable({ ddl }, work) {
  try {
    await client.query(`begin; ${ddl}`)
    const result = await work()
    return { result, rows: (await client.query('select t::text collate "C" from t order by 1')).rows }
  } finally {
    await client.query('rollback')
  }
}

const oneByOne = async (table, rows) => {
  const statements = rows.map((row) => statementFor(row, table))
  const { rows: results } = await client.query('select succeeds(unnest($1::text[]))', [statements])
  return results.map(({ succeeds }) => succeeds)
}

const ways = { loop: /^do /, merge: /^with updated/, single: /^insert .* select /, row: /^insert .* values / }
const taken = { loop: 0, merge: 0, single: 0, row: 0, refusal: 0 }

async function inBulk({ key, added }, rows) {
  const write = upsert({ table: 't', key: key.map(({ name }) => name), add: added.map(({ name }) => name) })
  const items = rows.map((row) => Object.fromEntries(Object.entries(row).map(([name, { value }]) => [name, value])))
  const query = (text, values) => {
    for (const [way, pattern] of Object.entries(ways)) if (pattern.test(text)) taken[way]++
    return client.query(text, values)
  }
  const cut = rows.filter((row) => !row[IS_SECOND]).length
  await write({ query }, items.slice(0, cut))
  await write({ query }, items.slice(cut))
}

async function matchesModel(scenario) {
  const table = tableOf(scenario)
  const rows = rowsOf(scenario, table)
  const { result: isGood } = await onNewTable(table, () => oneByOne(table, rows))
  const good = rows.filter((_, index) => isGood[index])
  const expected = await onNewTable(table, () => oneByOne(table, good))
  expect((await onNewTable(table, () => inBulk(table, good))).rows).toEqual(expected.rows)

  // A bad row is just as bad when later rows would cover it up.
  const bad = isGood.flatMap((succeeded, index) => (succeeded ? [] : [index]))
  for (const chosen of new Set([0.3, 0.6, 0.9].flatMap((share) => bad[Math.floor(bad.length * share)] ?? []))) {
    const spoiled = rows.filter((_, index) => isGood[index] || index === chosen)
    await expect(onNewTable(table, () => inBulk(table, spoiled))).rejects.toMatchObject({
      code: expect.stringMatching(/^(22|23|UserCodeError)/),
    })
    taken.refusal++
  }
}

const check = (fields, numRuns) =>
  fc.assert(fc.asyncProperty(fc.record(fields), matchesModel), { numRuns, unbiased: true, endOnFailure: true })

describe('upsert leaves the table that one statement a row leaves, and fails where one fails', {
  timeout: RUNS * 3000,
}, () => {
  it('for random types, keys and tables', async () => {
    await check(ANY, RUNS)
    expect(Math.min(...Object.values(taken)), JSON.stringify(taken)).toBeGreaterThan(0)
  })

  it.each(Object.keys(FEATURES))('for keys that repeat in a table with %s', (feature) =>
    check(crowded(feature), Math.ceil(RUNS / 16)),
  )
})
