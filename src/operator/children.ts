import { MillraceError } from '../common/errors.ts'
import { hashOf } from '../common/hash.ts'
import type { KubeClient } from '../kubernetes/client.ts'
import { isApiError } from '../kubernetes/errors.ts'
import type { Informer } from '../kubernetes/informer.ts'
import {
  CONFIG_MAPS,
  DEPLOYMENTS,
  keyOf,
  type LiveDeployment,
  type LiveObject,
  type Resource,
  ROLE_BINDINGS,
  ROLES,
  SERVICE_ACCOUNTS,
  SERVICES,
} from '../kubernetes/resources.ts'
import { KIND } from '../spec/schema.ts'
import { nameOf, REVISION_LABEL, type Role } from './names.ts'
import type { Child } from './render.ts'
import { stall } from './stall.ts'

export const CHILD_RESOURCES = [CONFIG_MAPS, SERVICE_ACCOUNTS, ROLES, ROLE_BINDINGS, SERVICES, DEPLOYMENTS]

export type ChildCaches = ReadonlyMap<Resource, Informer<LiveObject>>

interface Found extends Child {
  live: LiveObject | undefined
}

/** Makes the objects that jobs own match what was rendered. */
export class Children {
  readonly #client: KubeClient
  readonly #caches: ChildCaches
  /** For each living job, a stamp for each child that the last pass applied or found unchanged. */
  readonly #settled = new Map<string, Set<string>>()

  constructor(client: KubeClient, caches: ChildCaches) {
    this.#client = client
    this.#caches = caches
  }

  /** Writes nothing unless every name is free or the job's own, and the server would accept the new pods. */
  async converge(job: LiveObject, children: Child[]): Promise<void> {
    const found = await Promise.all(children.map((child) => this.#find(child)))
    for (const child of found) assertOwned(job, child)
    const settled = this.#settled.get(keyOf(job.metadata)) ?? new Set()
    const due = found.filter((child) => isDue(child, settled))
    // Otherwise the driver could move to a revision whose executors are then refused.
    for (const child of due) if (child.resource === DEPLOYMENTS && child.live) await this.#apply(child, true)
    for (const child of due) child.live = await this.#apply(child, false)
    this.#settled.set(keyOf(job.metadata), new Set(found.map(stampOf)))
  }

  /** Deletes the ConfigMaps of other revisions. Pods that are still stopping have read theirs. */
  async prune(job: LiveObject, revision: string): Promise<void> {
    const isOld = (live: LiveObject) =>
      owns(job, live) && (live.metadata.labels?.[REVISION_LABEL] ?? revision) !== revision
    const old = this.#caches.get(CONFIG_MAPS)?.values().filter(isOld).toArray() ?? []
    for (const live of old) await this.#client.delete(CONFIG_MAPS, live)
  }

  deployment(job: LiveObject, role: Role): LiveDeployment | undefined {
    const { namespace, name } = job.metadata
    const live = this.#caches.get(DEPLOYMENTS)?.get(keyOf({ namespace, name: nameOf(name, role) }))
    return live && owns(job, live) ? live : undefined
  }

  forget(jobKey: string): void {
    this.#settled.delete(jobKey)
  }

  /** The caches hold only labelled objects, so a miss does not show that the name is free. */
  async #find(child: Child): Promise<Found> {
    const { resource, manifest } = child
    const cached = this.#caches.get(resource)?.get(keyOf(manifest.metadata))
    return { ...child, live: cached ?? (await this.#client.get(resource, manifest.metadata)) }
  }

  /** Forces only the object whose owner was checked: the uid fails the call if another has taken its name since. */
  async #apply({ resource, manifest, live }: Found, dryRun: boolean): Promise<LiveObject> {
    const metadata = { ...manifest.metadata, uid: live?.metadata.uid }
    try {
      return await this.#client.apply(resource, { ...manifest, metadata }, { force: live !== undefined, dryRun })
    } catch (error) {
      throw isApiError(error, 'ApiInvalid') ? stall('InvalidSpec', error.message) : error
    }
  }
}

function owns(job: LiveObject, { metadata }: LiveObject): boolean {
  return metadata.ownerReferences?.some(({ uid }) => uid === job.metadata.uid) ?? false
}

function assertOwned(job: LiveObject, { resource, live }: Found): void {
  if (live === undefined || owns(job, live)) return
  const what = `${resource.kind} "${live.metadata.name}"`
  if (live.metadata.ownerReferences?.some(({ kind, name }) => kind === KIND && name === job.metadata.name)) {
    const message = `${what} belongs to an earlier job of this name. Waiting for Kubernetes to delete it.`
    throw new MillraceError('EarlierJobRemains', message, { retriable: true })
  }
  throw stall('NameConflict', `${what} exists and does not belong to this job. Delete it, or rename the job.`)
}

function isDue(child: Found, settled: Set<string>): boolean {
  if (child.live === undefined) return true
  return child.manifest.immutable !== true && !settled.has(stampOf(child))
}

/** Changes when either side does. A generation, where there is one, ignores changes of status. */
function stampOf({ manifest, live }: Found): string {
  const { uid, generation, resourceVersion, labels } = live?.metadata ?? {}
  return hashOf([manifest, uid, generation ?? resourceVersion, labels])
}
