import { copyFileSync, existsSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { cachePath } from '../../../dev/cache.ts'
import { freePort } from '../../../dev/ports.ts'
import { outputOf, startServer } from '../../../dev/servers/process.ts'

export const REALM = 'MILLRACE.TEST'

const PACKAGE = resolve('node_modules/kerberos')

/** Its install script would download a binary, so it is off. This builds the module against the headers of npm's Node. */
export async function buildKerberosModule() {
  const { version } = JSON.parse(readFileSync(join(PACKAGE, 'package.json'), 'utf8'))
  const [built, cached] = [join(PACKAGE, 'build/Release/kerberos.node'), cachePath(`kerberos-${version}.node`)]
  if (!existsSync(cached)) {
    const npm = (await outputOf('sh', ['-c', 'command -v npm'])).trim()
    const gyp = join(dirname(realpathSync(npm)), '../node_modules/node-gyp/bin/node-gyp.js')
    await outputOf(process.execPath, [gyp, 'rebuild', `--nodedir=${dirname(dirname(npm))}`], { cwd: PACKAGE })
    copyFileSync(built, cached)
  }
  mkdirSync(dirname(built), { recursive: true })
  copyFileSync(cached, built)
}

/** MIT's KDC on loopback, with a keytab in `folder` for each of `keytabs`. */
export async function startKdc(folder, keytabs) {
  const address = `127.0.0.1:${await freePort()}`
  const config = join(folder, 'krb5.conf')
  writeFileSync(
    config,
    `[libdefaults]
default_realm = ${REALM}
dns_lookup_kdc = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
udp_preference_limit = 1
[kdcdefaults]
kdc_listen = ${address}
kdc_tcp_listen = ${address}
[realms]
${REALM} = {
  kdc = ${address}
  database_name = ${folder}/principals
  key_stash_file = ${folder}/stash
}
[logging]
kdc = STDERR
`,
  )
  const env = { ...process.env, KRB5_CONFIG: config, KRB5_KDC_PROFILE: config, PATH: `${process.env.PATH}:/usr/sbin` }
  await outputOf('kdb5_util', ['create', '-s', '-P', 'master'], { env })
  for (const [file, principal] of Object.entries(keytabs)) {
    await outputOf('kadmin.local', ['addprinc', '-randkey', principal], { env })
    await outputOf('kadmin.local', ['ktadd', '-k', join(folder, file), principal], { env })
  }
  return { config, ...(await startServer(['krb5kdc', '-n'], /commencing operation/, { env })) }
}
