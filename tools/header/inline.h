#endif /* PLIMEM_H */
