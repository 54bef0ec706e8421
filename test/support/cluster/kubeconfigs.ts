// Environments for a command that reaches the cluster in another way than its administrator does.
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { scratch } from '../job.ts'
import { startTunnel } from '../servers/tunnel.ts'
import { kubectl, uniqueName } from './jobs.ts'

const ownConfig = async () => JSON.parse(await kubectl('config', 'view', '--minify', '--flatten', '-o', 'json'))
const envOf = (config) => ({ KUBECONFIG: join(scratch({ config: JSON.stringify(config) }), 'config') })

/** The command has only the rights of a role, which `flag` names. */
export async function holderOf(flag) {
  const name = uniqueName('user')
  onTestFinished(() => kubectl('delete', 'rolebinding', name))
  await kubectl('create', 'rolebinding', name, flag, `--user=${name}`)
  const config = await ownConfig()
  config.users[0].user.as = name
  return envOf(config)
}

export async function holderOfRights(verbs, resources) {
  const role = uniqueName('only')
  onTestFinished(() => kubectl('delete', 'role', role))
  await kubectl('create', 'role', role, `--verb=${verbs}`, `--resource=${resources}`)
  return holderOf(`--role=${role}`)
}

export async function throughTunnel() {
  const config = await ownConfig()
  const tunnel = await startTunnel(new URL(config.clusters[0].cluster.server))
  config.clusters[0].cluster['proxy-url'] = tunnel.url
  return { tunnel, env: envOf(config) }
}
