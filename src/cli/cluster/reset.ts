import { createInterface } from 'node:readline/promises'
import { MillraceError } from '../../common/errors.ts'
import { suggestion } from '../../common/nearest.ts'
import { timestamp } from '../../common/time.ts'
import { counted } from '../../dashboard/format.ts'
import type { PartitionRow } from '../../dashboard/model.ts'
import { describePartition, partitionKey } from '../../kafka/partitions.ts'
import type { LiveJob } from '../../kubernetes/resources.ts'
import { offsets, parseTime } from '../../spec/offsets.ts'
import { invalidOption } from '../flags.ts'
import { print, printJson, say, table } from '../terminal.ts'
import { readOffsets } from './offsets.ts'
import { Session } from './session.ts'
import { settle, type WaitFlags } from './wait.ts'

export interface ResetFlags extends WaitFlags {
  to?: string[]
  savepoint?: string
  source?: string[]
  state?: 'keep' | 'drop'
  dryRun?: boolean
  yes?: boolean
}

type Target = string | { topic: string; partition: number; offset: number }[]

export async function resetCommand(name: string, flags: ResetFlags): Promise<void> {
  if (flags.savepoint !== undefined) return goBack(name, flags.savepoint, flags)
  if (flags.to === undefined) throw invalidOption('Give --to or --savepoint.')
  const to = targetOf(flags.to)
  const session = await Session.open(flags)
  const job = await session.job(name)
  checkSources(job, flags.source ?? [])

  const { rows, stateful } = await readOffsets(session, job)
  const moves = (await preview(session, job, rows, to)).filter(({ source }) => flags.source?.includes(source) ?? true)
  const stray =
    typeof to === 'string' || rows.length === 0
      ? undefined
      : to.find((entry) => !moves.some((row) => partitionKey(row) === partitionKey(entry)))
  if (stray)
    throw invalidOption(
      `--to: ${describePartition(stray)} is not read by ${flags.source ? 'those sources' : 'the job'}.`,
    )
  if (flags.dryRun && flags.output) return printJson(moves)
  show(moves, flags.output ? say : print)
  if (flags.dryRun) return
  if (stateful.length > 0 && !flags.state)
    throw invalidOption(`The job holds the state ${stateful.join(', ')}. Add --state keep or --state drop.`)
  const state = flags.state === undefined ? null : ({ keep: 'Keep', drop: 'Drop' } as const)[flags.state]
  await apply(session, job, { to, savepoint: null, sources: flags.source ?? null, state }, flags)
}

async function goBack(name: string, savepoint: string, flags: ResetFlags): Promise<void> {
  const session = await Session.open(flags)
  const job = await session.job(name)
  say(`The job would take the offsets and the state of ${savepoint}, and write its output since then again.`)
  await apply(session, job, { savepoint, to: null, sources: null, state: null }, flags)
}

async function apply(session: Session, job: LiveJob, reset: object, flags: ResetFlags): Promise<void> {
  if (!flags.yes) await confirm(job.metadata.name)
  const token = `${timestamp(Date.now())}-${crypto.randomUUID().slice(0, 4)}`
  const changed = await session.change(job, { reset: { token, ...reset } })
  if (job.spec?.suspend) say('The job is suspended. Its offsets move when it resumes.')
  await settle(session, changed, flags, ({ spec, status }) => spec?.suspend === true || status?.lastReset === token)
}

function checkSources({ spec }: LiveJob, wanted: string[]): void {
  const names = spec?.sources?.map((source) => source.name) ?? []
  const unknown = wanted.find((source) => !names.includes(source))
  if (unknown !== undefined) throw invalidOption(`--source: the job has no "${unknown}". ${suggestion(unknown, names)}`)
}

function targetOf(texts: string[]): Target {
  const entries = texts.flatMap((text) => {
    const [, topic, partition, offset] = /^\s*(.+)\/(\d+)=(\d+)\s*$/.exec(text) ?? []
    return topic === undefined ? [] : { topic, partition: Number(partition), offset: Number(offset) }
  })
  const { data } = offsets.safeParse(entries.length === texts.length ? entries : texts.join())
  if (data === undefined)
    throw invalidOption(
      '--to must be earliest, latest, a time with a zone such as 2026-01-31T12:00:00Z, or TOPIC/PARTITION=OFFSET for each partition.',
    )
  if (typeof data === 'string' && (parseTime(data) ?? 0) > Date.now()) throw invalidOption('--to is in the future.')
  return data
}

/** The partitions that move. A reset that Kafka cannot follow would stop the job, so it is refused here if that can be known. */
async function preview(session: Session, job: LiveJob, rows: PartitionRow[], to: Target): Promise<PartitionRow[]> {
  const asked =
    (await session.askDriver<PartitionRow[]>(job, '/api/partitions', {
      to: typeof to === 'string' ? to : 'earliest',
    })) ?? []
  const known = asked.length > 0 ? asked : rows
  if (typeof to === 'string') return known
  const wanted = new Map(to.map((entry) => [partitionKey(entry), entry.offset]))
  return known.flatMap((row) => {
    const [target, start = 0, end = Infinity] = [wanted.get(partitionKey(row)), row.target, row.end]
    if (target === undefined) return []
    if (target >= start && target <= end) return { ...row, target }
    throw invalidOption(`--to: ${describePartition(row)} has the offsets ${start} to ${end}.`)
  })
}

function show(moves: PartitionRow[], write: (text: string) => void): void {
  const cells = moves.map(({ source, topic, partition, offset, target }) => [source, topic, partition, offset, target])
  if (moves.length > 0) write(table([['SOURCE', 'TOPIC', 'PARTITION', 'FROM', 'TO'], ...cells]))
  if (moves.length === 0 || moves.some(({ target }) => target === undefined))
    return write('No driver answers, so the new offsets will be known only when one starts.')
  const total = (sign: number) =>
    moves.reduce((sum, { offset, target }) => sum + Math.max(sign * (target! - offset), 0), 0)
  write(`${counted(total(-1), 'offset')} would be read and written again, and ${counted(total(1), 'offset')} skipped.`)
}

async function confirm(name: string): Promise<void> {
  if (!process.stdin.isTTY) throw invalidOption('Nothing was moved. Add --yes to go ahead.')
  const prompt = createInterface({ input: process.stdin, output: process.stderr })
  const answer = await prompt.question(`Move the offsets of ${name}? [y/N] `).catch(() => '')
  prompt.close()
  if (!/^y(es)?$/i.test(answer.trim())) throw new MillraceError('Declined', 'Nothing was moved.')
}
