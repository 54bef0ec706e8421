// `npm run bench:upsert`: rows a second through upsert(), against one statement a row, on a real Postgres.
import { parseArgs } from 'node:util'
import pg from 'pg'
import { PASSWORD, startPostgres } from '../dev/servers/postgres.ts'
import { upsert } from '../src/api/upsert/upsert.ts'
import { median } from './millrace.ts'

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    rounds: { type: 'string', default: '5' },
    rows: { type: 'string', default: '10000' },
  },
})
const ROWS = Number(flags.rows)
const PRESENT = 100_000

/** Spreads 0, 1, 2 and so on over the keys that the table has, without a repeat. */
const scattered = (n: number) => (n * 7919) % PRESENT
/** The nth row's key among `count` keys, which come in no regular order. */
const among = (count: number, n: number) => scattered((Math.imul(n + 1, 0x9e3779b1) >>> 8) % count)
const visit = (key: number, n: number) => ({
  id: `user-${key}`,
  email: `${key}@example.com`,
  visits: 1 + (n % 3),
  page: `/page/${n}`,
})

type Visit = ReturnType<typeof visit>
type Write = (client: pg.Client, rows: Visit[]) => Promise<unknown>

interface Case {
  row: (n: number) => Visit
  /** SQL that changes the table before the run. */
  setup?: string
}

const UNIQUE = 'create unique index on visits (email)'
const TRIGGER = `create or replace function touch() returns trigger language plpgsql as 'begin new.seen = now(); return new; end';
  create trigger touch before update on visits for each row execute function touch()`
const moved = (row: Visit, n: number) => ({ ...row, email: `${n}@example.org` })

const CASES: Record<string, Case> = {
  'New keys': { row: (n) => visit(PRESENT + n, n) },
  'Existing keys, each once': { row: (n) => visit(scattered(n), n) },
  'Existing keys, each twice': { row: (n) => visit(scattered(n % (ROWS / 2)), n) },
  '1,000 keys': { row: (n) => visit(among(1000, n), n) },
  '10 keys': { row: (n) => visit(among(10, n), n) },
  'One key': { row: (n) => visit(0, n) },
  'One hot key in every other row': { row: (n) => visit(n % 2 ? scattered(n) : 0, n) },
  '1,000 keys, a CHECK on the total': {
    row: (n) => visit(among(1000, n), n),
    setup: 'alter table visits add check (visits >= 0)',
  },
  'Second unique index, new keys': { row: (n) => visit(PRESENT + n, n), setup: UNIQUE },
  'Second unique index, 1,000 keys': { row: (n) => visit(among(1000, n), n), setup: UNIQUE },
  'Second unique index, one key': { row: (n) => visit(0, n), setup: UNIQUE },
  'Second unique index that each row changes, 1,000 keys': {
    row: (n) => moved(visit(among(1000, n), n), n),
    setup: UNIQUE,
  },
  'A row trigger, 1,000 keys': { row: (n) => visit(among(1000, n), n), setup: TRIGGER },
}

const STATEMENT = `insert into visits (id, email, visits, page) values ($1, $2, $3, $4) on conflict (id)
  do update set email = excluded.email, visits = visits.visits + excluded.visits, page = excluded.page`

const oneByOne =
  (name: string | undefined): Write =>
  async (client, rows) => {
    for (const { id, email, visits, page } of rows)
      await client.query({ name, text: STATEMENT, values: [id, email, visits, page] })
  }

const WAYS: Record<string, Write> = {
  plain: oneByOne(undefined),
  prepared: oneByOne('visit'),
  upsert: upsert({ table: 'visits', key: ['id'], add: ['visits'] }),
}

/** Each run starts from the same table, and is one transaction with its commit. */
async function measure(client: pg.Client, write: Write, rows: Visit[], setup = '') {
  await client.query(`drop table if exists visits;
    create table visits (id text not null, email text, visits bigint, page text, seen timestamptz) with (autovacuum_enabled = off);
    insert into visits select 'user-' || n, n || '@example.com', 1, '/' from generate_series(0, ${PRESENT - 1}) as n;
    alter table visits add primary key (id); ${setup}`)
  await client.query('vacuum analyze visits')
  const start = performance.now()
  await client.query('begin')
  await write(client, rows)
  await client.query('commit')
  const rate = rows.length / ((performance.now() - start) / 1000)
  const digest = await client.query<{ sum: string }>(
    "select sum(hashtext(concat_ws(' ', id, email, visits, page))) from visits",
  )
  return { rate, digest: digest.rows[0]!.sum }
}

/** The ways take turns within each round, so a ratio compares runs that were moments apart. The first round warms up. */
async function compare(client: pg.Client, { row, setup }: Case) {
  const rows = Array.from({ length: ROWS }, (_, n) => row(n))
  const names = Object.keys(WAYS)
  const rounds: Record<string, { rate: number; digest: string }>[] = []
  for (let round = 0; round <= Number(flags.rounds); round++) {
    const runs: (typeof rounds)[number] = {}
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length]!
      runs[name] = await measure(client, WAYS[name]!, rows, setup)
    }
    if (new Set(Object.values(runs).map(({ digest }) => digest)).size > 1) throw new Error('The tables differ.')
    if (round > 0) rounds.push(runs)
  }
  const thousands = (name: string) => (median(rounds.map((runs) => runs[name]!.rate)) / 1000).toFixed(1)
  const ratio = (name: string) => {
    const ratios = rounds.map((runs) => runs.upsert!.rate / runs[name]!.rate)
    return `${median(ratios).toFixed(1)} (${Math.min(...ratios).toFixed(1)} to ${Math.max(...ratios).toFixed(1)})`
  }
  return [...names.map(thousands), ratio('plain'), ratio('prepared')]
}

const server = await startPostgres()
const client = new pg.Client({
  host: '127.0.0.1',
  port: server.port,
  user: 'mill',
  password: PASSWORD,
  database: 'postgres',
})
try {
  await client.connect()
  console.log(
    '| Thousand rows a second | One statement a row | The same, prepared | `upsert` | Ratio | Ratio to prepared |',
  )
  console.log('|---|---|---|---|---|---|')
  for (const [name, workload] of Object.entries(CASES))
    if (new RegExp(flags.only).test(name))
      console.log(`| ${[name, ...(await compare(client, workload))].join(' | ')} |`)
} finally {
  await client.end()
  await server.stop()
}
