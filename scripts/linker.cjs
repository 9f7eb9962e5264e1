// Joins core.js to the modules that are parsed only on first use. Each of those is a function of this object, and
// never requires core.js, so there is one copy of each class even after a test has mocked or reset the package.
const linker = {
  modules: new Map(),

  provide(id, values) {
    linker.modules.set(id, values);
  },

  // Stands for a module until a value is read from it; `replace` then puts the module itself in its place.
  defer(id, replace, load) {
    const get = (_, name) => {
      if (!linker.modules.has(id)) load()(linker);
      return replace(linker.modules.get(id))[name];
    };
    return new Proxy({}, { get });
  },
};
