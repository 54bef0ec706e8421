import type { KubeClient } from '../../kubernetes/client.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { keyOf, LIMIT_RANGES, type LiveObject, SERVICE_ACCOUNTS } from '../../kubernetes/resources.ts'
import { nameOf, perRole, type Role } from '../names.ts'
import type { StoredJob } from '../render/metadata.ts'
import { settingsOf } from '../render/pods.ts'
import type { ContainerLimits } from '../render/resources.ts'
import { Recent } from './recent.ts'

const MAX_AGE_MS = 10_000
const MAX_ENTRIES = 2000
const MAX_LIMIT_RANGES = 20
/** OpenShift gives every account such a Secret of its own. */
const MADE_BY_OPENSHIFT = /^default-dockercfg-/

interface Named {
  name: string
}

/** RBAC that is maintained by hand may lack a right that a later release added. The list then counts as empty. */
export function noneIfForbidden(error: unknown): never[] {
  if (isApiError(error, 'ApiForbidden')) return []
  throw error
}

/** What a job's namespace asks of its pods. It is not watched, so a change shows at the job's next pass. */
export class Namespaces {
  readonly #client: KubeClient
  readonly #limits = new Recent<ContainerLimits[]>(MAX_AGE_MS, MAX_ENTRIES)
  readonly #pullSecrets = new Recent<Named[]>(MAX_AGE_MS, MAX_ENTRIES)

  constructor(client: KubeClient) {
    this.#client = client
  }

  limits(namespace: string): Promise<ContainerLimits[]> {
    type LimitRange = { spec: { limits?: (ContainerLimits & { type: string })[] | null } }
    return this.#limits.get(namespace, async () => {
      const query = { limit: MAX_LIMIT_RANGES }
      const ranges = await this.#client.list<LimitRange>(LIMIT_RANGES, namespace, query).catch(noneIfForbidden)
      return ranges.flatMap(({ spec }) => spec.limits ?? []).filter(({ type }) => type === 'Container')
    })
  }

  /**
   * The pull secrets of the platform, and of the account `default`, which a pod would get if it had no account of its own.
   * Kubernetes adds an account's pull secrets only to a pod that lists none, so the list has those of the pod's account too.
   */
  async pullSecrets({ metadata, spec }: StoredJob, ofPlatform: Named[]): Promise<Record<Role, string[]>> {
    const ofAccount = (name: string) => this.#ofAccount(metadata.namespace, name)
    const shared = [...ofPlatform, ...(await ofAccount('default')).filter(({ name }) => !MADE_BY_OPENSHIFT.test(name))]
    const { driver, executor } = perRole(async (role) => {
      if (shared.length === 0) return []
      const account = settingsOf(spec, role).podTemplate?.spec?.serviceAccountName ?? nameOf(metadata.name, 'driver')
      return [...new Set([...shared, ...(await ofAccount(account))].map(({ name }) => name))]
    })
    const [ofDriver, ofExecutor] = await Promise.all([driver, executor])
    return { driver: ofDriver, executor: ofExecutor }
  }

  #ofAccount(namespace: string, name: string): Promise<Named[]> {
    return this.#pullSecrets.get(keyOf({ namespace, name }), async () => {
      const account = await this.#client.get<LiveObject & { imagePullSecrets?: Named[] }>(SERVICE_ACCOUNTS, {
        namespace,
        name,
      })
      return account?.imagePullSecrets ?? []
    })
  }
}
