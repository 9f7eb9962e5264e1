import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// From the top down. Values may be imported from a layer's own folder and from those below it.
const LAYERS = ['client', 'policy', 'transport', 'response', 'request', 'formats', 'model', 'runtime'];

const importsPointDown = (files, above) => ({
  files,
  ignores: ['lib/index.ts'],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(?:\\.\\./)+(?:${['index', ...above].join('|')})(?:/|$)`,
            allowTypeImports: true,
            message: 'Imports of values point down the layers: see docs/contributing.md.',
          },
        ],
      },
    ],
  },
});

export default defineConfig(
  { ignores: ['dist', 'coverage', '**/node_modules'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      'max-lines': ['error', 300],
      'no-console': 'error',
    },
  },
  ...LAYERS.map((layer, at) => importsPointDown([`lib/${layer}/**`], LAYERS.slice(0, at))),
  { files: ['lib/runtime/lazy.ts', '**/*.{cjs,js}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
