import { isApiError } from './errors.ts'
import {
  collectionPath,
  type LiveObject,
  type Manifest,
  type ObjectName,
  objectPath,
  type Resource,
} from './resources.ts'
import type { Transport } from './transport.ts'

interface ApplyOptions {
  /** Takes fields over from other managers, where otherwise the call fails with `ApiConflict`. */
  force?: boolean
  dryRun?: boolean
  subresource?: 'status'
}

interface ListQuery {
  labelSelector?: string
  fieldSelector?: string
  limit: number
}

/** The verbs on single objects. Writes are recorded under the name `manager`. */
export class KubeClient {
  readonly #transport: Transport
  readonly #manager: string

  constructor(transport: Transport, manager: string) {
    this.#transport = transport
    this.#manager = manager
  }

  /** Undefined if there is no such object. */
  async get<Live extends LiveObject>(resource: Resource, name: ObjectName, subresource?: 'status') {
    try {
      return await this.#transport.send<Live>({ method: 'GET', path: pathOf(resource, name, subresource) })
    } catch (error) {
      if (isApiError(error, 'ApiNotFound')) return undefined
      throw error
    }
  }

  /** The first `limit` objects that the selectors match. */
  async list<Live>(resource: Resource, namespace: string, query: ListQuery): Promise<Live[]> {
    const path = collectionPath(resource, namespace)
    const call = { method: 'GET', path, query: { ...query, limit: String(query.limit) } } as const
    return (await this.#transport.send<{ items: Live[] }>(call)).items
  }

  create(resource: Resource, manifest: Manifest): Promise<LiveObject> {
    return this.#transport.send({
      method: 'POST',
      path: collectionPath(resource, manifest.metadata.namespace),
      query: { fieldManager: this.#manager, fieldValidation: 'Strict' },
      body: typed(resource, manifest),
    })
  }

  /** Replaces the whole object, if it still has the manifest's resourceVersion. */
  update(resource: Resource, manifest: Manifest): Promise<LiveObject> {
    return this.#transport.send({
      method: 'PUT',
      path: objectPath(resource, manifest.metadata),
      query: { fieldManager: this.#manager },
      body: typed(resource, manifest),
    })
  }

  /** Server-side apply: fields that this manager set before and now leaves out are removed. */
  apply(resource: Resource, manifest: Manifest, options: ApplyOptions = {}): Promise<LiveObject> {
    const { force = false, dryRun = false, subresource } = options
    return this.#transport.send({
      method: 'PATCH',
      path: pathOf(resource, manifest.metadata, subresource),
      query: { fieldManager: this.#manager, force: String(force), dryRun: dryRun ? 'All' : undefined },
      contentType: 'application/apply-patch+yaml',
      body: typed(resource, manifest),
    })
  }

  /** A JSON merge patch: it never creates the object, and leaves alone what it does not name. */
  merge(resource: Resource, patch: Manifest): Promise<LiveObject> {
    return this.#transport.send({
      method: 'PATCH',
      path: objectPath(resource, patch.metadata),
      query: { fieldManager: this.#manager },
      contentType: 'application/merge-patch+json',
      body: patch,
    })
  }

  /** Deletes this very object, never a later one of the same name. One that is already gone is no error. */
  async delete(resource: Resource, { metadata }: LiveObject, { ifUnchanged = false } = {}): Promise<void> {
    const resourceVersion = ifUnchanged ? metadata.resourceVersion : undefined
    const body = { preconditions: { uid: metadata.uid, resourceVersion }, propagationPolicy: 'Background' }
    try {
      await this.#transport.send({ method: 'DELETE', path: objectPath(resource, metadata), body })
    } catch (error) {
      if (!isApiError(error, 'ApiNotFound') && !isApiError(error, 'ApiConflict')) throw error
    }
  }
}

function pathOf(resource: Resource, name: ObjectName, subresource: string | undefined): string {
  return objectPath(resource, name) + (subresource === undefined ? '' : `/${subresource}`)
}

function typed({ apiVersion, kind }: Resource, manifest: Manifest) {
  return { apiVersion, kind, ...manifest }
}
