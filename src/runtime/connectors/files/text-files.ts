import { mkdir, readdir, readFile, rename, rm } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { invalidJob } from '../../../api/checks.ts'
import type { OutputOptions } from '../../../api/output-options.ts'
import { codeOf, MillraceError, messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import { syncFolder, unlessAbsent, writeDurably } from '../../connections/objects/folder.ts'
import { LIMITS } from '../../core/attempt.ts'
import type { Chain } from '../../core/graph.ts'
import { bufferedWriter, type Sink, type SinkAttempt, type SinkWriter, type WriterContext } from '../../core/sink.ts'
import { asText } from '../../formats/exact.ts'
import { unwritable } from '../../formats/misfit.ts'
import { formatWhole } from '../print.ts'

const SUCCESS = '_SUCCESS'

/** Executors write their parts into a draft folder of the attempt's own, and the driver renames that. */
export function saveAsTextFiles(chain: Chain, prefix: string, suffix: string, options: OutputOptions): void {
  const { name: given } = chain.options(options, ['name'])
  if (typeof prefix !== 'string' || prefix === '' || typeof suffix !== 'string' || suffix.includes('/'))
    throw invalidJob('saveAsTextFiles() needs a path, and may have a suffix without a slash.')
  const name = chain.storedName(given)
  const folderOf = ({ batchTime }: SinkAttempt) => resolve(`${prefix}-${batchTime}${suffix && `.${suffix}`}`)
  const sink: Sink<unknown, string> = {
    writer: (context) => writerInto(draftOf(folderOf(context.attempt), context.attempt), context),
    coordinator: {
      // The folder appears before the commit, since a foreachBatch of the same batch may read it.
      async finish(parts, attempt) {
        if (parts.length > 0) await publish(folderOf(attempt), attempt, parts)
        return parts.length > 0 && attempt.number > 0 ? [folderOf(attempt)] : []
      },
      commit: ([final]) => removeDrafts(final!),
    },
  }
  const preview = (item: unknown) => `${name}\t${formatWhole(item)}`
  chain.add({ role: 'sink', name, isExactlyOnce: true, preview, open: () => sink })
}

/** Hadoop's readers pass over names that start with a dot. */
const draftPrefixOf = (final: string) => `.${basename(final)}.draft-`
const draftOf = (final: string, { key }: SinkAttempt) => join(dirname(final), draftPrefixOf(final) + hashOf(key))

function writerInto(draft: string, context: WriterContext): SinkWriter<unknown, string> {
  const parts: string[] = []
  const writer = bufferedWriter<string>(context, async (lines, { partitionId }) => {
    const name = `part-${String(partitionId).padStart(5, '0')}`
    await context.retry(() => onDisk(draft, () => writeInto(draft, name, inChunks(lines))))
    parts.push(name)
  })
  return { ...writer, write: (item) => writer.write(lineOf(item)), prepare: async () => parts }
}

function lineOf(item: unknown): string {
  try {
    return asText(formatWhole(item))
  } catch (error) {
    throw unwritable(error)
  }
}

/** A partition's lines may be more than one string can hold. */
function* inChunks(lines: readonly string[]): Generator<string> {
  let chunk = ''
  for (const line of lines) {
    if ((chunk += `${line}\n`).length < LIMITS.chunkBytes) continue
    yield chunk
    chunk = ''
  }
  yield chunk
}

/** Renaming shows all parts at once, and works only if no earlier attempt has done it. */
function publish(final: string, attempt: SinkAttempt, parts: readonly string[]): Promise<void> {
  const draft = draftOf(final, attempt)
  const stamp = `${JSON.stringify({ version: 1, jobId: attempt.jobId })}\n`
  return onDisk(final, async () => {
    const present = new Set(await namesIn(draft))
    if (!parts.every((part) => present.has(part)))
      throw new MillraceError(
        'FolderNotShared',
        `The driver does not see what executors wrote to ${draft}. The path must be shared by all the job's processes.`,
      )
    await writeInto(draft, SUCCESS, stamp)
    await syncFolder(draft)
    await rename(draft, final).catch(async (error: unknown) => {
      if (codeOf(error) !== 'ENOTEMPTY' && codeOf(error) !== 'EEXIST') throw error
      if ((await readFile(join(final, SUCCESS), 'utf8').catch(() => '')) === stamp) return
      throw new MillraceError(
        'FolderExists',
        `${final} exists, and is not this batch's. Move it, or give each job its own prefix.`,
      )
    })
    await syncFolder(dirname(final))
  })
}

/** Removes what the attempts that did not publish have left. */
function removeDrafts(final: string): Promise<void> {
  return onDisk(final, async () => {
    const drafts = (await namesIn(dirname(final))).filter((name) => name.startsWith(draftPrefixOf(final)))
    for (const name of drafts) await rm(join(dirname(final), name), { recursive: true, force: true })
  })
}

async function namesIn(folder: string): Promise<string[]> {
  return (await readdir(folder).catch(unlessAbsent)) ?? []
}

async function writeInto(folder: string, name: string, text: Iterable<string>): Promise<void> {
  await mkdir(folder, { recursive: true })
  await writeDurably(join(folder, name), text)
}

async function onDisk(path: string, action: () => Promise<void>): Promise<void> {
  try {
    await action()
  } catch (cause) {
    if (cause instanceof MillraceError) throw cause
    throw new MillraceError(
      'FolderUnavailable',
      `Cannot write to ${dirname(path)}: ${messageOf(cause)}. Check its space and permissions.`,
      { cause, retriable: true },
    )
  }
}
