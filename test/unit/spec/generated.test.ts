import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { generatedFiles } from '../../../scripts/generated-files.ts'
import { customResourceDefinition } from '../../../src/spec/crd.ts'

it.each(Object.entries(await generatedFiles()))('%s is what `npm run generate` writes', (path, text) => {
  expect(readFileSync(path, 'utf8')).toBe(text)
})

it('describes every field', () => {
  const undescribed = ({ properties = {}, items }, path) => [
    ...(items ? undescribed(items, path) : []),
    ...Object.entries(properties).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]),
  ]
  const { spec, status } = customResourceDefinition().spec.versions[0].schema.openAPIV3Schema.properties
  expect(undescribed({ properties: { spec, status } }, '')).toEqual([])
})

it('has a CRD that fits, with room to grow, in the annotation that `kubectl apply` copies it to', () => {
  expect(JSON.stringify(customResourceDefinition()).length).toBeLessThan(262_144 / 2)
})
