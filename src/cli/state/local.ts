// `millrace savepoint` and `millrace state`, wherever the job's storage is within reach: on this machine, or in a pod.

import { once } from 'node:events'
import { join, resolve } from 'node:path'
import { MillraceError } from '../../common/errors.ts'
import { createLogger } from '../../common/log.ts'
import { bytes } from '../../dashboard/format.ts'
import type { StoredCheckpoint } from '../../runtime/checkpoint/record.ts'
import { FileStore } from '../../runtime/checkpoint/stores/file.ts'
import { openObjectStore } from '../../runtime/connections/objects/open.ts'
import { decodeValue } from '../../runtime/core/values.ts'
import { readingFrom, readSavepoint } from '../../runtime/driver/state/savepoint.ts'
import { type StateQuery, showState } from '../../runtime/local/state-view.ts'
import { type JobStorage, type TakenSavepoint, takeSavepoint, withStoredJob } from '../../runtime/local/stored-job.ts'
import type { StateLog } from '../../runtime/state/log/log.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { resolvePlace, resolveSettings } from '../../spec/settings.ts'
import { isPlace } from '../../spec/state.ts'
import { invalidOption } from '../flags.ts'
import { surround } from '../local/surroundings.ts'
import { stopOnSignals } from '../signals.ts'
import { print, printJson, say, table } from '../terminal.ts'
import type { SavepointFlags, StateFlags } from './commands.ts'

const untilSignalled = () => stopOnSignals(createLogger('state', 'text'))

export async function localSavepointCommand(files: string[], flags: SavepointFlags): Promise<void> {
  if (flags.to === undefined)
    throw invalidOption('--to is required for a local job. Give it an empty folder, or an s3:// URL.')
  await saveStored(await localStorage(files, flags.stateDir), flags.to, flags)
}

export async function saveStored(storage: JobStorage, to: string, flags: { output?: 'json' }): Promise<void> {
  if (!isPlace(to)) throw invalidOption('--to must be a path, or a URL such as s3://bucket/prefix.')
  printSavepoint(await takeSavepoint(storage, resolvePlace(to, process.cwd()), untilSignalled()), flags)
}

export function printSavepoint(
  { url, batchId, bytes: size, unfinished = [] }: TakenSavepoint,
  { output }: { output?: 'json' },
): void {
  for (const name of unfinished)
    say(
      `Rows from before the savepoint still wait in the output "${name}". Only this job writes them, so stop it gracefully before you delete it.`,
    )
  if (output) printJson({ url, batchId, bytes: size })
  else print(`Saved batch ${batchId}, with ${bytes(size)} of state, to ${url}`)
}

export async function localStateCommand(file: string, operator: string | undefined, flags: StateFlags): Promise<void> {
  await showStored(await localStorage([file, ...(flags.with ?? [])], flags.stateDir), operator, flags)
}

export function showStored(
  storage: JobStorage,
  operator: string | undefined,
  flags: Pick<StateFlags, 'key' | 'output'>,
): Promise<void> {
  const [query, signal] = [queryOf(operator, flags), untilSignalled()]
  return withStoredJob(storage, (checkpoint, location) =>
    show(checkpoint, () => location.open(checkpoint.committed.state!.log), { query, signal, ...flags }),
  )
}

export async function savepointStateCommand(
  place: string,
  operator: string | undefined,
  flags: StateFlags,
): Promise<void> {
  const [query, signal] = [queryOf(operator, flags), untilSignalled()]
  const openPlace = (url: string) => openObjectStore(url, { connections: [], failure: 'SavepointUnavailable' })
  const savepoint = await readSavepoint(resolvePlace(place, process.cwd()), { openPlace }, signal)
  await readingFrom(
    savepoint,
    show(savepoint.checkpoint, () => savepoint.log, { query, signal, ...flags }),
  )
}

async function localStorage(files: string[], stateDir: string): Promise<JobStorage> {
  const { job, where } = surround(await Manifests.read(files))
  const folder = join(stateDir, job.namespace, job.name)
  return { settings: resolveSettings(job, where), store: new FileStore(folder), stateFolder: resolve(folder, 'state') }
}

function queryOf(operator: string | undefined, { key }: Pick<StateFlags, 'key'>): StateQuery | undefined {
  if (operator === undefined || key === undefined) return operator === undefined ? undefined : { operator }
  const text = key.trim()
  // As a number, it would lose its last digits, and find another key.
  if (/^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text))) return { operator, key: { value: BigInt(text) } }
  try {
    return { operator, key: { value: decodeValue(text) } }
  } catch {
    throw invalidOption(`--key must be JSON. A text needs its quotes, as in --key '"ann"'.`)
  }
}

async function show(
  checkpoint: StoredCheckpoint,
  log: () => StateLog,
  { query, signal, output }: { query: StateQuery | undefined; signal: AbortSignal; output?: 'json' },
): Promise<void> {
  if (query) return showState(checkpoint, log, query, writeLine, signal)
  const operators = (checkpoint.committed.state?.operators ?? []).map(({ name, kind, version, keys, bytes: size }) => ({
    name,
    kind,
    version,
    entries: keys,
    bytes: size,
  }))
  if (output) return printJson(operators)
  if (operators.length === 0) return print('The job has no state.')
  const rows = operators.map(({ name, kind, version, entries, bytes: size }) => [
    name,
    kind,
    version,
    entries,
    size === undefined ? undefined : bytes(size),
  ])
  print(table([['OPERATOR', 'KIND', 'VERSION', 'ENTRIES', 'SIZE'], ...rows]))
}

/** JSON leaves some control characters as they are, and a value must not steer the terminal. */
async function writeLine(line: string): Promise<void> {
  const escaped = line.replace(/[\x7f-\x9f]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`)
  const closed = () => new MillraceError('OutputClosed', 'Standard output was closed.')
  if (process.stdout.errored) throw closed()
  if (!process.stdout.write(`${escaped}\n`)) await once(process.stdout, 'drain').catch(() => Promise.reject(closed()))
}
