// The driver's side of `toFiles`. A file's name and sections are committed before it is written, so a crash only writes it
// again. Its fragments go only after the checkpoint says that it is in place.

import { randomBytes } from 'node:crypto'
import { basename } from 'node:path'
import { MillraceError } from '../../../../common/errors.ts'
import { FolderStore } from '../../../connections/objects/folder.ts'
import { forEachName, type ObjectStore } from '../../../connections/objects/object-store.ts'
import type { CommitContext, FinishContext, SinkAttempt, SinkCoordinator } from '../../../core/sink.ts'
import { type Layout, openFormat } from './file-format.ts'
import {
  decodeManifest,
  encodeManifest,
  FILES_VERSION,
  type Fragment,
  Ledger,
  type Manifest,
  type Position,
  type Roll,
  workName,
} from './manifest.ts'
import { fragmentsLost, Publisher } from './publisher.ts'

/** While files are being written, an idle job checks this often whether they are done. */
const LOOK_MS = 1000
/** Batches wait while more than so many times `roll.size` is closed and not yet written. */
const MAX_BEHIND = 4
const MAX_CLOSED_SECTIONS = 100_000

interface FilesSettings {
  /** As the job spells it. */
  url: string
  layout: Layout
  roll: Roll
  openStore: (onStall: (error: MillraceError) => void) => ObjectStore
  /** The folder for one job's fragments and manifests. */
  workOf: (jobId: string) => string
}

/** The checkpoint holds one of these for as long as any row waits. */
type Carried = Position & { dueAt?: number }

/** What one driver knows of a chain of manifests. */
interface OpenChain {
  store: ObjectStore
  work: string
  ledger: Ledger
  /** The position that the ledger stands for. */
  head: string | undefined
  publisher: Publisher
}

export class FilesCoordinator implements SinkCoordinator<Fragment | Carried> {
  readonly #settings: FilesSettings
  readonly #closing = new AbortController()
  #opened: OpenChain | undefined
  /** The number of files in place at the last clean-up. */
  #cleanedAt = -1

  constructor(settings: FilesSettings) {
    this.#settings = settings
  }

  dueAt([carried]: (Fragment | Carried)[]): number | undefined {
    return (carried as Carried).dueAt
  }

  async finish(written: (Fragment | Carried)[], attempt: SinkAttempt, context: FinishContext<Fragment | Carried>) {
    const [fragments, [before]] = [written as Fragment[], context.carried as Carried[]]
    if (before === undefined && fragments.length === 0) return []
    const { url, layout, roll } = this.#settings
    const opened = await this.#open(before, attempt.jobId, context)
    const { store, work, ledger, publisher } = opened
    await this.#checkShared(opened, fragments)
    await publisher.untilPublished(context.isFlush ? Infinity : lastToWaitFor(ledger, MAX_BEHIND * roll.bytes))
    const [now, name] = [Date.now(), workName(attempt.batchId, 'manifest')]
    const manifest: Manifest = {
      version: FILES_VERSION,
      previous: before?.head,
      time: now,
      layout,
      firstSection: ledger.nextSection,
      firstFile: ledger.nextFile,
      fragments,
      closed: [],
    }
    // The ledger now runs ahead of the checkpoint. If this attempt is not committed, the heads differ and `#open`
    // rereads it.
    opened.head = name
    ledger.addSections(name, manifest)
    manifest.closed = await closeDueFiles(ledger, now, context.isFlush ? { ...roll, intervalMs: -Infinity } : roll)
    if (fragments.length + manifest.closed.length > 0) {
      await store.put(`${work}/${name}`, encodeManifest(manifest), context.signal)
    } else {
      // An empty manifest is not written, so it leaves the chain again.
      opened.head = before?.head
      ledger.manifests.pop()
    }
    const { published } = publisher
    ledger.dropBefore(published)
    const position = { version: FILES_VERSION, url, published }
    if (ledger.manifests.length === 0) return [position]
    const dueAt = ledger.closed.length > 0 ? now + LOOK_MS : ledger.openedAt + roll.intervalMs
    return [{ ...position, head: opened.head, tail: ledger.manifests[0], dueAt }]
  }

  async commit([committed]: (Fragment | Carried)[], batchId: number, context: CommitContext): Promise<void> {
    const position = committed as Carried
    const opened = await this.#open(position, context.jobId, context)
    opened.publisher.add(opened.ledger.closed)
    if (context.isFlush) await opened.publisher.untilPublished(Infinity)
    if (position.published === this.#cleanedAt && position.head !== undefined) return
    await cleanUp(opened, batchId, context.signal)
    this.#cleanedAt = position.published
  }

  close(): void {
    this.#closing.abort()
  }

  async #open(position: Carried | undefined, jobId: string, context: CommitContext): Promise<OpenChain> {
    const { url, openStore, workOf } = this.#settings
    const known = this.#opened
    if (position && (position.version !== FILES_VERSION || position.url !== url)) {
      const why =
        position.url === url ? 'were written by a newer Millrace' : `wait in ${position.url}, and the code names ${url}`
      throw new MillraceError(
        'CommitPending',
        `toFiles() has rows that ${why}. Run the old version once, and stop it gracefully.`,
      )
    }
    if (known && position?.head !== undefined && known.head === position.head) return known
    const [store, work] = [known?.store ?? openStore(context.onStall), workOf(jobId)]
    const ledger = await readLedger(store, work, position, context.signal)
    const signal = AbortSignal.any([context.signal, this.#closing.signal])
    // While the chain goes on, its publisher is kept, since that may be in the middle of a file.
    const publisher =
      known && position?.head !== undefined
        ? known.publisher
        : new Publisher(store, work, position?.head ? position.published : 0, { ...context, signal })
    return (this.#opened = { store, work, ledger, head: position?.head, publisher })
  }

  /** Committing fragments that lie on an executor's own disk would lose their rows. */
  async #checkShared({ store, work }: OpenChain, fragments: readonly Fragment[]): Promise<void> {
    for (const { name } of store instanceof FolderStore ? fragments : []) {
      if (await store.get(`${work}/${name}`, undefined, [0, 1])) continue
      const message = `The driver does not see what executors wrote to ${store.url}. The path must be shared by all the job's processes.`
      throw new MillraceError('FolderNotShared', message)
    }
  }
}

/** Names each file that is due, and closes it in the ledger. */
async function closeDueFiles(ledger: Ledger, now: number, roll: Roll): Promise<Manifest['closed']> {
  const closed: Manifest['closed'] = []
  const stamp = new Date(now).toISOString().replace(/[-:]|\.\d+/g, '')
  for (const [folder, layout, until] of ledger.due(now, roll)) {
    const { extension } = await openFormat(JSON.parse(layout) as Layout)
    const path = `${folder}part-${stamp}-${randomBytes(6).toString('hex')}.${extension}`
    closed.push([path, folder, layout, until])
    ledger.close(closed.at(-1)!)
  }
  return closed
}

/** The number of files that must be in place, so that no more than `maxBytes` and one file are left to write. */
function lastToWaitFor({ closed }: Ledger, maxBytes: number): number {
  let [bytes, sections] = [0, 0]
  for (const file of closed.toReversed()) {
    if (bytes > maxBytes || sections > MAX_CLOSED_SECTIONS) return file.number + 1
    for (const { length } of file.sections) [bytes, sections] = [bytes + length, sections + 1]
  }
  return 0
}

async function readLedger(store: ObjectStore, work: string, position: Position | undefined, signal: AbortSignal) {
  const ledger = new Ledger()
  if (position?.head === undefined) return ledger
  const names = (await store.list(work, signal)).map(({ name }) => name).filter((name) => name.endsWith('.manifest'))
  const texts = new Map<string, Buffer | undefined>()
  await forEachName(names, async (name) => texts.set(basename(name), await store.get(name, signal)))
  const chain: [string, Manifest][] = []
  for (let name = position.head; chain.at(-1)?.[0] !== position.tail; name = chain.at(-1)![1].previous!) {
    const manifest = decodeManifest(texts.get(name))
    if (manifest === undefined) throw fragmentsLost(store, `${work}/${name}`)
    chain.push([name, manifest])
  }
  for (const [name, manifest] of chain.reverse()) {
    ledger.addSections(name, manifest)
    for (const closing of manifest.closed) ledger.close(closing)
  }
  ledger.dropBefore(position.published)
  return ledger
}

/**
 * Deletes the work files that the ledger does not need. Those of later batches stay, since a newer driver may own
 * them.
 */
async function cleanUp({ store, work, ledger }: OpenChain, batchId: number, signal: AbortSignal): Promise<void> {
  const fragments = ledger.files.flatMap(({ sections }) => sections.map(({ fragment }) => fragment))
  const needed = new Set([...ledger.manifests, ...fragments])
  const isGarbage = (name: string) => Number.parseInt(name, 10) <= batchId && !needed.has(name)
  const names = (await store.list(work, signal)).map(({ name }) => name)
  await store.delete(
    names.filter((name) => isGarbage(basename(name))),
    signal,
  )
}
