import { describe, expect, it, onTestFinished } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { issue } from '../../dev/pki.ts'
import { eventually } from '../../dev/poll.ts'
import { freePort } from '../../dev/ports.ts'
import { zooKeeperShell } from '../../dev/servers/zookeeper.ts'
import { openStore } from '../../src/runtime/checkpoint/stores/open.ts'
import { findConnection } from '../../src/runtime/connections/find.ts'
import { postgresSession } from '../../src/runtime/connections/postgres.ts'
import { redisSession } from '../../src/runtime/connections/redis.ts'
import { TO_OWN_LOGINS, ZooKeeper } from '../../src/runtime/connections/zookeeper.ts'
import { checkConnection } from '../../src/runtime/doctor/connections.ts'
import { scratch } from '../support/job.ts'
import { certificateFor } from '../support/servers/certificates.ts'
import { postgresAt, redisAt, secretRef, zooKeeperAt } from '../support/servers/connections.ts'
import { podWith } from '../support/servers/mounted.ts'
import { startNameRouter } from '../support/servers/name-router.ts'
import { redisCli, startRedis } from '../support/servers/redis.ts'
import { own, ports, redis, sql } from '../support/servers/shared.ts'

const passwordSecretRef = secretRef('password')

/** Returns a call that connects anew, on one session, and says who it is logged in as. */
function whoAmI(kind, { connections }) {
  const session = (kind === 'redis' ? redisSession : postgresSession)(findConnection(connections, kind))
  const ask = async (client) =>
    kind === 'redis' ? client.send('key', ['ACL', 'WHOAMI']) : (await client.query('select user')).rows[0].user
  return () => session.use(ask).finally(() => session.close())
}

describe('a rotated Secret', () => {
  const username = unique('user').replace('-', '_')
  it.for([
    ['postgres', postgresAt, (to) => sql(`drop role if exists ${username}; create user ${username} password '${to}'`)],
    ['redis', redisAt, (to) => redis('acl', 'setuser', username, 'on', '+@all', 'resetpass', `>${to}`)],
  ])('gives the next connection to %s its password, however the file was saved', async ([kind, at, setPassword]) => {
    const { settings, rotate } = podWith({ ...at(ports[kind]), username, passwordSecretRef }, { password: 'first' })
    const logIn = whoAmI(kind, settings)
    await setPassword('first')
    expect(await logIn()).toBe(username)
    await setPassword('sécond')
    await expect(logIn()).rejects.toMatchObject({ code: 'ConnectionFailed', retriable: true })
    for (const password of ['sécond', '\uFEFFsécond\r\n', Buffer.from('\uFEFFsécond\r\n', 'utf16le')]) {
      rotate({ password })
      expect(await logIn()).toBe(username)
    }
  })

  it('gives the next connection its certificates', async () => {
    const [old, current] = [await certificateFor('127.0.0.1'), await certificateFor('127.0.0.1')]
    const { port } = await own(startRedis({ tls: current }))
    const tls = { caSecretRef: secretRef('ca'), certSecretRef: secretRef('cert'), keySecretRef: secretRef('key') }
    const { settings, rotate } = podWith({ ...redisAt(port), tls }, old)
    const logIn = whoAmI('redis', settings)
    await expect(logIn()).rejects.toThrow('certificate')
    rotate({ ...current, ca: Buffer.from(`\uFEFF${current.ca.replaceAll('\n', '\r\n')}`, 'utf16le') })
    expect(await logIn()).toBe('default')
    // Node would go on with the public authorities.
    rotate({ ca: '' })
    await expect(logIn()).rejects.toThrow('tls.caSecretRef is empty')
  })
})

it('a password that Redis repeats in its error is not shown', async () => {
  const { port } = await own(startRedis({ settings: ['rename-command AUTH ""'] }))
  const { settings } = podWith({ ...redisAt(port), passwordSecretRef }, { password: 'planted'.repeat(40) })
  const { message } = await whoAmI('redis', settings)().catch((error) => error)
  expect(message).toContain("unknown command 'AUTH'")
  expect(message).not.toContain('planted')
})

describe('Redis behind a proxy that routes by name', () => {
  async function routed(start) {
    const certificate = await issue(scratch(), 'proxy', { names: 'DNS:localhost,IP:127.0.0.1' })
    const behind = async (name, optionsFor) => {
      const router = await startNameRouter(name, certificate)
      router.target = (await own(startRedis(await optionsFor(router.port)))).port
      return router
    }
    const connection = { name: 'cache', redis: await start(behind), tls: { caSecretRef: secretRef('ca') } }
    return whoAmI('redis', podWith(connection, { ca: certificate.cert }).settings)()
  }

  it('is reached alone', async () => {
    const start = async (behind) => ({ addresses: [`localhost:${(await behind('localhost', () => ({}))).port}`] })
    expect(await routed(start)).toBe('default')
  })

  it('is reached as a cluster', async () => {
    const start = async (behind) => {
      const { port, target } = await behind('localhost', async (announced) => ({
        settings: [
          'cluster-enabled yes',
          `cluster-port ${await freePort()}`,
          `cluster-announce-port ${announced}`,
          'cluster-announce-hostname localhost',
          'cluster-preferred-endpoint-type hostname',
        ],
      }))
      await redisCli(target, 'cluster', 'addslotsrange', 0, 16_383)
      return { mode: 'Cluster', addresses: [`localhost:${port}`] }
    }
    expect(await routed(start)).toBe('default')
  })

  it("is reached through Sentinel, with each server's own name, and none for an IP address", async () => {
    const start = async (behind) => {
      const master = await behind('localhost', () => ({}))
      const names = ['resolve-hostnames yes', 'announce-hostnames yes', `monitor main localhost ${master.port} 1`]
      const sentinel = await behind(false, () => ({
        settings: names.map((line) => `sentinel ${line}`),
        flags: ['--sentinel'],
      }))
      await eventually(async () => (await redisCli(sentinel.target, 'sentinel', 'master', 'main')).includes('master'))
      return { mode: 'Sentinel', masterName: 'main', addresses: [`127.0.0.1:${sentinel.port}`] }
    }
    expect(await routed(start)).toBe('default')
  })
})

it("sentinels may have no login, the master's, or their own", async () => {
  const master = await own(startRedis({ settings: ['requirepass of-master', 'user mill on +@all >of-master'] }))
  const settings = [`sentinel monitor main 127.0.0.1 ${master.port} 1`, 'sentinel auth-pass main of-master']
  const sentinel = await own(startRedis({ settings, flags: ['--sentinel'] }))
  await eventually(async () => (await redisCli(sentinel.port, 'sentinel', 'master', 'main')).includes('master'))
  const logIn = ({ sentinelLogin, password = 'of-master', ...more } = {}) => {
    const redis = { mode: 'Sentinel', masterName: 'main', addresses: [sentinel.address], sentinelLogin }
    const pod = podWith({ name: 'cache', redis, passwordSecretRef, ...more }, { password, sentinel: 'of-sentinel' })
    return whoAmI('redis', pod.settings)()
  }
  expect(await logIn()).toBe('default')
  expect(await logIn({ username: 'mill' })).toBe('mill')
  await expect(logIn({ password: 'wrong' })).rejects.toThrow('WRONGPASS')

  await redisCli(sentinel.port, 'acl', 'setuser', 'default', '>of-master')
  expect(await logIn()).toBe('default')

  await redisCli(sentinel.port, '-a', 'of-master', 'acl', 'setuser', 'watcher', 'on', '+@all', '&*', '>of-sentinel')
  await redisCli(sentinel.port, '-a', 'of-master', 'acl', 'setuser', 'default', 'off')
  await expect(logIn()).rejects.toThrow('sentinelLogin')
  const sentinelLogin = { username: 'watcher', passwordSecretRef: secretRef('sentinel') }
  expect(await logIn({ sentinelLogin })).toBe('default')
})

describe('a checkpoint in ZooKeeper with a login', () => {
  const shell = (...commands) => zooKeeperShell(ports.zooKeeper, ...commands)

  function newJob() {
    const [name, chroot] = [unique('job'), `/${unique('root')}`]
    const open = (secrets, { username = 'mill', previousLogin, job = name } = {}) => {
      const zooKeeper = { ...zooKeeperAt(ports.zooKeeper).zooKeeper, chroot, previousLogin }
      const login = secrets && { username, passwordSecretRef }
      const { settings, rotate } = podWith({ name: 'zoo', zooKeeper, ...login }, secrets, { name: job })
      const store = openStore({ store: 'ZooKeeper' }, { settings })
      onTestFinished(() => store.close())
      const keep = async (text) => (await store.write(text, (await store.read()).token)).kind
      const examine = () => checkConnection(settings, settings.connections[0])
      return { store, rotate, keep, examine, text: async () => (await store.read()).text }
    }
    return { open, chroot, path: `${chroot}/millrace/default/${name}` }
  }

  it('cannot be read, deleted or replaced by others, who can still keep their own beside it', async () => {
    const [fresh, open, ofOldVersion] = [newJob(), newJob(), newJob()]
    await fresh.open({ password: 'secret' }).keep('kept')
    await open.open(undefined).keep('kept')
    await ofOldVersion.open(undefined, { job: 'neighbour' }).keep('')
    await shell('addauth digest mill:secret', `create ${ofOldVersion.path} kept auth::cdrwa`)
    const jobs = [fresh, open, ofOldVersion]
    for (const job of jobs.slice(1)) expect(await job.open({ password: 'secret' }).text()).toBe('kept')

    const attempts = ({ path, chroot }) => [`get ${path}`, `set ${path} lost`, `delete ${path}`, `deleteall ${chroot}`]
    const said = await shell(...jobs.flatMap(attempts))
    for (const job of jobs) expect(await job.open({ password: 'secret' }).text()).toBe('kept')
    expect(said).not.toMatch(/^kept$/m)
    expect(await fresh.open({ password: 'other' }, { username: 'other', job: 'second' }).keep('')).toBe('written')

    await shell('addauth digest mill:secret', `deleteall ${fresh.path}`)
    expect(await fresh.open({ password: 'secret' }).text()).toBeUndefined()
  })

  it('follows a password that changes under a running job, and shuts the old one out', async () => {
    const { open } = newJob()
    const running = open({ password: 'first' })
    await running.keep('a')
    const { token } = await running.store.read()
    running.rotate({ password: 'second' })
    expect(await running.store.write('b', token)).toMatchObject({ kind: 'written' })
    expect(await open({ password: 'second' }).text()).toBe('b')
    await expect(open({ password: 'first' }).text()).rejects.toThrow('zooKeeper.previousLogin')
    await expect(open({ password: 'first' }).examine()).rejects.toThrow('NO_AUTH')
    expect(await open({ password: 'second' }).examine()).toContain('accepts the login')
  })

  it('still opens where 0.1.0 took a byte-order mark for part of the password', async () => {
    const { open, path } = newJob()
    await open(undefined, { job: 'neighbour' }).keep('')
    const old = new ZooKeeper({ name: 'old', ...zooKeeperAt(ports.zooKeeper).zooKeeper }, ['mill:\uFEFFsecret'])
    await old.create(path, Buffer.from('kept'), TO_OWN_LOGINS).finally(() => old.close())
    expect(await open({ password: '\uFEFFsecret\r\n' }).text()).toBe('kept')
  })

  it("is handed to a new login by previousLogin, and keeps an administrator's entries", async () => {
    const { open, path } = newJob()
    await open({ password: 'first' }).keep('a')
    await shell('addauth digest mill:first', `setAcl ${path} auth::cdrwa,ip:192.0.2.1:r`)
    const previousLogin = { username: 'mill', passwordSecretRef: secretRef('old') }
    const secrets = { password: 'second', old: 'first' }
    for (let start = 0; start < 2; start++)
      expect(await open(secrets, { username: 'renamed', previousLogin }).keep('b')).toBe('written')
    await expect(open({ password: 'first' }).text()).rejects.toMatchObject({ retriable: true })
    const said = await shell('addauth digest renamed:second', `getAcl ${path}`, `deleteall ${path}`)
    expect(said.match(/^'\w+,'[\w.]+/gm).toSorted()).toEqual(["'digest,'renamed", "'ip,'192.0.2.1"])
    expect(await open({ password: 'second' }, { username: 'renamed' }).text()).toBeUndefined()
  })
})
