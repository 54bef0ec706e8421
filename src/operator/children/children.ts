import { hashOf } from '../../common/hash.ts'
import type { Cache } from '../../kubernetes/cache.ts'
import type { KubeClient } from '../../kubernetes/client.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import {
  CONFIG_MAPS,
  CONTROLLER_REVISIONS,
  DEPLOYMENTS,
  DISRUPTION_BUDGETS,
  type LiveJob,
  type LiveObject,
  type Manifest,
  NETWORK_POLICIES,
  type Resource,
  ROLE_BINDINGS,
  ROLES,
  SERVICE_ACCOUNTS,
  SERVICES,
} from '../../kubernetes/resources.ts'
import { APPLIED_ANNOTATION, FIELD_MANAGER, nameOf, REVISION_LABEL, type Role } from '../names.ts'
import type { Child } from '../render/metadata.ts'
import type { PodTemplate } from '../render/pods.ts'
import { stall } from '../stall.ts'
import { covers, type LiveChild, ownAnnotations, toLiveChild } from './live-child.ts'
import { assertBelongs, assertMayAdopt, belongsTo, isOwnedBy } from './ownership.ts'

/** The kinds of child that a job may cease to need. */
const PRUNED = [CONFIG_MAPS, CONTROLLER_REVISIONS, DISRUPTION_BUDGETS, NETWORK_POLICIES, SERVICES]
export const CHILD_RESOURCES = [...PRUNED, SERVICE_ACCOUNTS, ROLES, ROLE_BINDINGS, DEPLOYMENTS]

export type ChildCaches = ReadonlyMap<Resource, Cache<LiveChild>>

export interface Found extends Child {
  live: LiveChild | undefined
}

/** Makes the objects of one job match what was rendered. */
export class Children {
  readonly #client: KubeClient
  readonly #caches: ChildCaches
  readonly #job: LiveJob
  readonly #settled: Map<string, string>

  /** `settled` outlasts the pass. It notes children that a webhook keeps from ever looking as they were applied. */
  constructor(client: KubeClient, caches: ChildCaches, job: LiveJob, settled: Map<string, string>) {
    this.#client = client
    this.#caches = caches
    this.#job = job
    this.#settled = settled
  }

  get(resource: Resource, name: string): LiveChild | undefined {
    const live = this.#caches.get(resource)?.get({ namespace: this.#job.metadata.namespace, name })
    return live && belongsTo(this.#job, live) ? live : undefined
  }

  deployment(role: Role): LiveChild | undefined {
    return this.get(DEPLOYMENTS, nameOf(this.#job.metadata.name, role))
  }

  /**
   * Changes no pod unless every name is free or the job's own, and the server would accept the new pods.
   * The Deployments of the roles in `held` are only checked. `beforePods` is called once all else is there.
   */
  async converge(children: Child[], held: Role[], beforePods: (others: Found[]) => Promise<void>): Promise<void> {
    const found = await Promise.all(children.map((child) => this.#find(child, child === children.at(-1))))
    for (const { resource, live } of found) if (live) assertBelongs(this.#job, resource, live)
    if (found.some(({ live }) => live && !isOwnedBy(this.#job, live))) await assertMayAdopt(this.#client, this.#job)
    const due = found.filter((child) => this.#isDue(child))
    const { pods = [], others = [] } = Object.groupBy(due, (child) =>
      child.resource === DEPLOYMENTS ? 'pods' : 'others',
    )
    const heldNames = held.map((role) => nameOf(this.#job.metadata.name, role))
    const isHeld = ({ manifest, live }: Found) => live !== undefined && heldNames.includes(manifest.metadata.name)
    // Without these dry runs, the driver could move to a revision whose executors the server then refuses.
    for (const child of pods) if (child.live && (pods.length > 1 || isHeld(child))) await this.#check(child, child.live)
    for (const child of others) child.live = await this.#write(child)
    await beforePods(found)
    for (const child of pods) if (!isHeld(child)) await this.#write(child)
  }

  /** Deletes the job's objects that are not among `children`, but keeps the ConfigMaps of `revisions`. */
  async prune(children: Child[], revisions: readonly (string | undefined)[]): Promise<void> {
    for (const resource of PRUNED) {
      const isWanted = ({ metadata: { name, labels } }: LiveObject) =>
        children.some((child) => child.resource === resource && child.manifest.metadata.name === name) ||
        (resource === CONFIG_MAPS && revisions.includes(labels?.[REVISION_LABEL] ?? ''))
      for (const live of this.#caches.get(resource)?.group(this.#job.metadata) ?? []) {
        if (!belongsTo(this.#job, live) || isWanted(live)) continue
        await this.#client.delete(resource, live)
        this.#settled.delete(`${resource.kind}/${live.metadata.name}`)
      }
    }
  }

  /** Leaves the Deployment's template as it is. */
  async scale(role: Role, replicas: number): Promise<void> {
    const live = this.deployment(role)
    if (live === undefined || deploymentSpecOf(live).replicas === replicas) return
    const { namespace, name, uid } = live.metadata
    const patch = { metadata: { namespace, name, uid }, spec: { replicas } }
    this.#caches.get(DEPLOYMENTS)?.remember(await this.#client.merge(DEPLOYMENTS, patch))
  }

  /**
   * The caches hold only labelled objects, so a miss does not show that the name is free. For a new job, creating shows
   * that at half the cost. The last child is still looked up, so that the driver does not start without its executors.
   */
  async #find({ resource, manifest: bare }: Child, isLast: boolean): Promise<Found> {
    const annotations = { ...bare.metadata.annotations, [APPLIED_ANNOTATION]: hashOf(bare) }
    const manifest = { ...bare, metadata: { ...bare.metadata, annotations } }
    const cached = this.#caches.get(resource)?.get(manifest.metadata)
    const isLeftToCreate = this.#job.status?.phase === undefined && !isLast
    const fetched = cached || isLeftToCreate ? undefined : await this.#client.get(resource, manifest.metadata)
    return { resource, manifest, live: cached ?? (fetched && toLiveChild(fetched)) }
  }

  #isDue(child: Found): boolean {
    const { resource, manifest, live } = child
    if (live === undefined) return true
    if (resource === CONTROLLER_REVISIONS) return false
    const { metadata, ...content } = manifest
    const isAsWanted =
      covers(live.metadata, { labels: metadata.labels, annotations: ownAnnotations(metadata.annotations) }) &&
      isOwnedBy(this.#job, live) &&
      (manifest.immutable === true || covers(JSON.parse(live.content), content)) &&
      !(resource === DEPLOYMENTS && live.hasForeignFields)
    return !isAsWanted && this.#settled.get(`${resource.kind}/${metadata.name}`) !== stampOf(manifest, live)
  }

  /** Makes one dry run for each manifest, since a rollout may hold a Deployment through many passes. */
  async #check(child: Found, live: LiveChild): Promise<void> {
    const [key, hash] = [`checked/${live.metadata.name}`, child.manifest.metadata.annotations![APPLIED_ANNOTATION]!]
    if (this.#settled.get(key) !== hash) await this.#apply(child, live, true)
    this.#settled.set(key, hash)
  }

  async #write(child: Found): Promise<LiveChild> {
    const { resource, manifest } = child
    let written = await (child.live ? this.#apply(child, child.live, false) : this.#create(child))
    if (resource === DEPLOYMENTS && toLiveChild(written).hasForeignFields)
      written = await this.#strip(written, manifest)
    this.#caches.get(resource)?.remember(written)
    const [key, live] = [`${resource.kind}/${manifest.metadata.name}`, toLiveChild(written)]
    this.#settled.delete(key)
    if (this.#isDue({ ...child, live })) this.#settled.set(key, stampOf(manifest, live))
    return live
  }

  /** Unlike applying, this cannot land on an object that has taken the name meanwhile. */
  async #create(child: Child): Promise<LiveObject> {
    const { resource, manifest } = child
    try {
      return await this.#client.create(resource, manifest).catch(explainRefusal)
    } catch (error) {
      const taken = isApiError(error, 'ApiConflict') ? await this.#client.get(resource, manifest.metadata) : undefined
      if (taken === undefined) throw error
      assertBelongs(this.#job, resource, taken)
      return this.#apply(child, toLiveChild(taken), false)
    }
  }

  /** Forces only the object whose owner was checked: the uid fails the call if another has taken its name since. */
  async #apply({ resource, manifest }: Child, live: LiveChild, dryRun: boolean): Promise<LiveObject> {
    if (!live.wasApplied) await this.#claimFields(resource, live)
    const metadata = { ...manifest.metadata, uid: live.metadata.uid }
    return this.#client.apply(resource, { ...manifest, metadata }, { force: true, dryRun }).catch(explainRefusal)
  }

  /** Applying removes only fields that were applied, so those that were created are first recorded as such. */
  async #claimFields(resource: Resource, { metadata: { namespace, name, uid } }: LiveChild): Promise<void> {
    const live = await this.#client.get(resource, { namespace, name })
    if (live?.metadata.uid !== uid || toLiveChild(live).wasApplied) return
    const { resourceVersion, managedFields: before = [] } = live.metadata
    const managedFields = before.map((entry) =>
      entry.manager === FIELD_MANAGER ? { ...entry, operation: 'Apply' } : entry,
    )
    const metadata = { namespace, name, resourceVersion, managedFields }
    await this.#client.merge(resource, { metadata })
  }

  /** Applying takes back what others have changed. What they have added goes only by replacing the spec. */
  #strip(deployment: LiveObject, manifest: Manifest): Promise<LiveObject> {
    const wanted = manifest.spec as DeploymentSpec
    const { metadata } = deploymentSpecOf(toLiveChild(deployment)).template
    const spec = { ...wanted, template: { ...wanted.template, metadata } }
    return this.#client.update(DEPLOYMENTS, { metadata: deployment.metadata, spec })
  }
}

function explainRefusal(error: unknown): never {
  // A cached object may just have been deleted.
  const isRefused = isApiError(error, 'ApiInvalid') && !error.message.includes('metadata.uid')
  throw isRefused ? stall('InvalidSpec', error.message) : error
}

interface DeploymentSpec {
  replicas: number
  template: PodTemplate
}

export function deploymentSpecOf({ content }: LiveChild): DeploymentSpec {
  return (JSON.parse(content) as { spec: DeploymentSpec }).spec
}

function stampOf({ metadata }: Manifest, live: LiveChild): string {
  return hashOf([metadata.annotations, live.content, { ...live.metadata, resourceVersion: '' }])
}
