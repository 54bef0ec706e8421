// A submitted job's code is kept in a ConfigMap, because etcd stores the whole job again with each write to its status.
import { hashOf } from '../../common/hash.ts'
import type { KubeClient } from '../../kubernetes/client.ts'
import { CONFIG_MAPS, JOBS, type LiveJob, type LiveObject } from '../../kubernetes/resources.ts'
import { API_VERSION, GROUP, KIND } from '../../spec/schema.ts'

const KEY = 'job.ts'
/** Not the label of a job's own objects, which the operator deletes unless it has made them. */
const BUNDLE_LABEL = `${GROUP}/bundle-of`
const SUBMITTED_ANNOTATION = `${GROUP}/submitted`
/**
 * The newest bundles stay besides the one in use. Another `submit` may be about to name one, and the operator may still
 * be reading one. A rollback needs none, since the operator keeps its own copy of each revision's code.
 */
const SPARE_BUNDLES = 2
/** A bundle may take 1 MiB, so the list is bounded. The next `submit` deletes what is left over. */
const MAX_LISTED = 50

interface JobName {
  name: string
  namespace?: string | undefined
  labels?: Record<string, string> | undefined
}

/** A job's bundled code. Its name follows from its text, so that one write to the job changes code and settings at once. */
export class Bundle {
  readonly ref: { name: string; key: string }
  readonly #job: JobName
  readonly #text: string
  readonly #submitted = new Date().toISOString()

  constructor(job: JobName, text: string) {
    this.#job = job
    this.#text = text
    this.ref = { name: `${job.name}-code-${hashOf(text)}`, key: KEY }
  }

  /**
   * The manifest for a GitOps tool, which also prunes it. Without the annotation, Flux would take each `${...}` in the
   * code for a variable of its own.
   */
  get printed() {
    const annotations = { 'kustomize.toolkit.fluxcd.io/substitute': 'disabled' }
    const { namespace, labels } = this.#job
    const { apiVersion, kind } = CONFIG_MAPS
    return { apiVersion, kind, metadata: { name: this.ref.name, namespace, labels, annotations }, ...this.#content }
  }

  /** With an `owner`, Kubernetes deletes the bundle when that job goes. */
  async store(client: KubeClient, namespace: string, owner: LiveObject | undefined): Promise<void> {
    const { name, labels } = this.#job
    const metadata = {
      namespace,
      name: this.ref.name,
      // A policy that asks for a label on the job is likely to ask for it here too.
      labels: { ...labels, [BUNDLE_LABEL]: name },
      annotations: { [SUBMITTED_ANNOTATION]: this.#submitted },
      ownerReferences: owner && [{ apiVersion: API_VERSION, kind: KIND, name, uid: owner.metadata.uid }],
    }
    await client.apply(CONFIG_MAPS, { metadata, ...this.#content }, { force: true })
  }

  get #content() {
    return { immutable: true, data: { [KEY]: this.#text } }
  }
}

export type SubmittedJob = LiveJob & { spec?: { code?: { configMapRef?: { name: string } } } }

/** Deletes the bundles that earlier submits have left. */
export async function pruneBundles(client: KubeClient, { metadata: job }: LiveJob): Promise<void> {
  const query = { labelSelector: `${BUNDLE_LABEL}=${job.name}`, limit: MAX_LISTED }
  const bundles = await client.list<LiveObject>(CONFIG_MAPS, job.namespace, query)
  // The job is read after the list. A bundle that is submitted again later than that has changed, and is not deleted.
  const inUse = (await client.get<SubmittedJob>(JOBS, job))?.spec?.code?.configMapRef?.name
  const timeOf = ({ metadata }: LiveObject) => metadata.annotations?.[SUBMITTED_ANNOTATION] ?? ''
  const unused = bundles.filter(({ metadata }) => metadata.name !== inUse)
  for (const bundle of unused.sort((a, b) => timeOf(b).localeCompare(timeOf(a))).slice(SPARE_BUNDLES))
    await client.delete(CONFIG_MAPS, bundle, { ifUnchanged: true })
}
