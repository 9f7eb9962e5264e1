export interface MemoryCacheOptions {
  maxSize?: number | undefined;
}

export class MemoryCache {}
