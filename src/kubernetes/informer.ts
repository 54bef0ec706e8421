import { messageOf } from '../common/errors.ts'
import type { Logger } from '../common/log.ts'
import { backoff, pause } from '../common/time.ts'
import { isApiError, refusal, retryAfterMs } from './errors.ts'
import { collectionPath, keyOf, type LiveObject, type Resource } from './resources.ts'
import type { Transport } from './transport.ts'

export interface InformerOptions<Live> {
  resource: Resource
  /** Default: all namespaces. */
  namespace?: string | undefined
  labelSelector?: string
  /** Has the server leave out all but the metadata. */
  metadataOnly?: boolean
  log: Logger
  /** Cuts an object, as the server sent it, down to what is worth keeping in memory. */
  trim?: (object: never) => Live
  /** The name under which `group` finds the object. */
  groupOf?: (object: Live) => string | undefined
  /** Called once the cache holds the change. `before` is undefined for a new object, `after` for a deleted one. */
  onChange: (before: Live | undefined, after: Live | undefined) => void
  silenceMs?: number
}

type WatchEvent<Live> =
  | { type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; object: Live }
  | { type: 'ERROR'; object: { code: number; message: string; details?: { retryAfterSeconds?: number } } }

interface Page<Live> {
  metadata: { resourceVersion: string; continue?: string }
  items: Live[]
}

const PAGE_SIZE = 200
/** The server ends each watch after this long, so a longer silence can only be a dead connection. */
const WATCH_SECONDS = 30
const SILENCE_MS = (WATCH_SECONDS + 10) * 1000
const FIRST_RETRY_MS = 100
const MAX_RETRY_MS = 10_000

/** A copy of one collection, kept current by list and watch. It holds one entry for each object on the server. */
export class Informer<Live extends LiveObject> {
  /** Until the first list is complete, an object that is missing here may still exist. */
  hasListed = false
  readonly #transport: Transport
  readonly #options: InformerOptions<Live>
  readonly #path: string
  readonly #objects = new Map<string, Live>()
  readonly #groups = new Map<string, Set<Live>>()
  readonly #synced = Promise.withResolvers<void>()
  /** Where the next watch starts; undefined when a list is due. */
  #version: string | undefined

  constructor(transport: Transport, options: InformerOptions<Live>) {
    this.#transport = transport
    this.#options = options
    this.#path = collectionPath(options.resource, options.namespace)
  }

  /** Resolves after the first complete list, or once a namespace is forbidden: it may be gone, and its Role with it. */
  get synced(): Promise<void> {
    return this.#synced.promise
  }

  get(key: string): Live | undefined {
    return this.#objects.get(key)
  }

  values(): IteratorObject<Live> {
    return this.#objects.values()
  }

  group(name: string): Live[] {
    return [...(this.#groups.get(name) ?? [])]
  }

  /** Takes the answer to a write of the caller's own, so that its next read sees it. `onChange` is not told. */
  remember(object: LiveObject): void {
    // An object is taken only if the watch has yet to reach its version. An older one may have been deleted since.
    if (this.#version === undefined || !isLater(object.metadata.resourceVersion, this.#version)) return
    const known = this.#objects.get(keyOf(object.metadata))
    if (!known || isLater(object.metadata.resourceVersion, known.metadata.resourceVersion)) this.#put(object)
  }

  /** Runs until `stop`, whatever fails. */
  async run(stop: AbortSignal): Promise<void> {
    let shortRounds = 0
    while (!stop.aborted) {
      const startedAt = Date.now()
      try {
        if (this.#version === undefined) await this.#list(stop)
        await this.#watch(stop)
      } catch (error) {
        if (isApiError(error, 'ApiForbidden') && this.#options.namespace) this.#synced.resolve()
        if (isApiError(error, 'ApiGone')) this.#version = undefined
        else if (!stop.aborted) this.#options.log.warn(`${messageOf(error)}. Trying again.`)
      }
      // Counting short rounds, not errors, also slows down for a proxy that ends every watch at once.
      shortRounds = Date.now() - startedAt > MAX_RETRY_MS ? 0 : shortRounds + 1
      if (shortRounds > 0) await pause(backoff(shortRounds, FIRST_RETRY_MS, MAX_RETRY_MS), stop)
    }
  }

  async #list(signal: AbortSignal): Promise<void> {
    const missing = new Set(this.#objects.keys())
    const accept = this.#acceptAs('PartialObjectMetadataList')
    let page: Page<Live> | undefined
    do {
      const { labelSelector } = this.#options
      const query = { labelSelector, limit: String(PAGE_SIZE), continue: page?.metadata.continue }
      page = await this.#transport.send<Page<Live>>({ method: 'GET', path: this.#path, query, accept, signal })
      for (const object of page.items) {
        missing.delete(keyOf(object.metadata))
        this.#store(object)
      }
    } while (page.metadata.continue)
    for (const key of missing) this.#remove(key)
    this.#version = page.metadata.resourceVersion
    this.hasListed = true
    this.#synced.resolve()
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const { labelSelector, silenceMs = SILENCE_MS } = this.#options
    const query = {
      labelSelector,
      watch: 'true',
      allowWatchBookmarks: 'true',
      resourceVersion: this.#version,
      timeoutSeconds: String(WATCH_SECONDS),
    }
    const events = this.#transport.stream<WatchEvent<Live>>(
      { method: 'GET', path: this.#path, query, accept: this.#acceptAs('PartialObjectMetadata'), signal },
      silenceMs,
    )
    for await (const { type, object } of events) {
      if (type === 'ERROR') {
        // Whatever the server found wrong with this position, a list replaces it. A busy server is spared that list.
        if (object.code !== 429) this.#version = undefined
        await pause(retryAfterMs(object.code, object.details?.retryAfterSeconds) ?? 0, signal)
        throw refusal(`a watch of ${this.#path}`, object.code, object.message)
      }
      if (type === 'DELETED') this.#remove(keyOf(object.metadata))
      else if (type !== 'BOOKMARK' && !this.#hasLater(object)) this.#store(object)
      this.#version = object.metadata.resourceVersion
    }
  }

  #acceptAs(kind: string): string | undefined {
    return this.#options.metadataOnly ? `application/json;as=${kind};g=meta.k8s.io;v=v1` : undefined
  }

  #hasLater({ metadata }: LiveObject): boolean {
    const known = this.#objects.get(keyOf(metadata))
    return known !== undefined && isLater(known.metadata.resourceVersion, metadata.resourceVersion)
  }

  #store(object: LiveObject): void {
    const before = this.#objects.get(keyOf(object.metadata))
    if (before?.metadata.resourceVersion === object.metadata.resourceVersion) return
    this.#options.onChange(before, this.#put(object))
  }

  #put(object: LiveObject): Live {
    const key = keyOf(object.metadata)
    const kept = this.#options.trim?.(object as never) ?? (object as Live)
    delete kept.metadata.managedFields
    this.#ungroup(key)
    this.#objects.set(key, kept)
    const group = this.#options.groupOf?.(kept)
    if (group !== undefined) this.#groups.set(group, (this.#groups.get(group) ?? new Set<Live>()).add(kept))
    return kept
  }

  #remove(key: string): void {
    const before = this.#objects.get(key)
    this.#ungroup(key)
    if (this.#objects.delete(key)) this.#options.onChange(before, undefined)
  }

  #ungroup(key: string): void {
    const object = this.#objects.get(key)
    const name = (object && this.#options.groupOf?.(object)) ?? ''
    const group = this.#groups.get(name)
    if (object && group?.delete(object) && group.size === 0) this.#groups.delete(name)
  }
}

/** Versions that are not numbers never count as later, so `remember` then leaves everything to the watch. */
function isLater(version: string, than: string): boolean {
  return Number(version) > Number(than)
}
