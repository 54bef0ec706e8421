import { isRetriable, MillraceError } from '../../common/errors.ts'
import { suggestion } from '../../common/nearest.ts'
import { KubeClient } from '../../kubernetes/client.ts'
import { loadEndpoint } from '../../kubernetes/credentials.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { JOBS, type LiveJob, objectPath, SERVICES } from '../../kubernetes/resources.ts'
import { Transport } from '../../kubernetes/transport.ts'
import { nameOf } from '../../operator/names.ts'

export interface ClusterFlags {
  namespace?: string
  context?: string
  kubeconfig?: string
  output?: 'json'
}

export const FIELD_MANAGER = 'millrace'
const MAX_JOBS = 10_000

/** A command's way to the jobs of one namespace. */
export class Session {
  readonly namespace: string
  readonly transport: Transport
  readonly client: KubeClient

  static async open(flags: ClusterFlags): Promise<Session> {
    const endpoint = await loadEndpoint(flags)
    return new Session(new Transport(endpoint), flags.namespace ?? endpoint.namespace ?? 'default')
  }

  private constructor(transport: Transport, namespace: string) {
    this.namespace = namespace
    this.transport = transport
    this.client = new KubeClient(transport, FIELD_MANAGER)
  }

  jobs(): Promise<LiveJob[]> {
    return this.client.list<LiveJob>(JOBS, this.namespace, { limit: MAX_JOBS }).catch((error: unknown) => {
      if (!isApiError(error, 'ApiNotFound')) throw error
      throw new MillraceError(
        'NotInstalled',
        'This cluster does not know KafkaStreamJobs. Install the Millrace chart first.',
      )
    })
  }

  /** Takes `ksj/name` too, as kubectl prints it. */
  async job(wanted: string): Promise<LiveJob> {
    const name = wanted.replace(/^(ksj|kafkastreamjobs?)[^/]*\//i, '')
    const job = await this.client.get<LiveJob>(JOBS, { namespace: this.namespace, name })
    if (job?.metadata.name === name) return job
    const names = (await this.jobs()).map(({ metadata }) => metadata.name)
    const hint = names.length > 0 ? suggestion(name, names) : 'It has none; choose another with -n.'
    throw new MillraceError('NoSuchJob', `There is no job "${name}" in the namespace ${this.namespace}. ${hint}`)
  }

  /** A command that waits for a job outlasts a fault of the API server's. */
  jobIfReachable(name: string): Promise<LiveJob | undefined> {
    return this.job(name).catch((error: unknown) => (isRetriable(error) ? undefined : Promise.reject(error as Error)))
  }

  /** A merge patch, in which null removes a field. */
  change({ metadata: { namespace, name, uid } }: LiveJob, spec: object): Promise<LiveJob> {
    return this.client.merge(JOBS, { metadata: { namespace, name, uid }, spec })
  }

  /** The path goes through the API server's proxy, which needs no port-forward and follows the driver to its next pod. */
  driverPath({ metadata: { namespace, name } }: LiveJob, route: string): string {
    return `${objectPath(SERVICES, { namespace, name: nameOf(name, 'driver') })}:http/proxy${route}`
  }

  /** Undefined if no driver answers. */
  async askDriver<Answer>(job: LiveJob, route: string, query?: Record<string, string>): Promise<Answer | undefined> {
    try {
      return await this.transport.send<Answer>({ method: 'GET', path: this.driverPath(job, route), query })
    } catch (error) {
      if (isApiError(error, 'ApiUnavailable') || isApiError(error, 'ApiNotFound')) return undefined
      throw error
    }
  }

  /** Undefined also for someone who may not reach the driver, as with Kubernetes' role `view`. */
  askDriverIfAllowed<Answer>(job: LiveJob, route: string): Promise<Answer | undefined> {
    return this.askDriver<Answer>(job, route).catch((error: unknown) =>
      isApiError(error, 'ApiForbidden') ? undefined : Promise.reject(error as Error),
    )
  }
}
